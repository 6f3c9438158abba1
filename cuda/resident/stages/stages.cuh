// The fits of a model with stages, as a thread sees them. It keeps their rows in the device's
// memory.
#pragma once

#include "core/ode/integrator.hpp"
#include "cuda/resident/observations.cuh"

namespace superlin::gpu {

/// A fit's observations, with the columns that the stages fill before the last two.
struct StagedPoints {
  FitData data;
  const core::FitRows& stage_rows;
  bool is_sound;

  SUPERLIN_SMALL int rows() const { return data.rows(); }

  template <class T>
  SUPERLIN_SMALL bool load(int row, T* columns) const {
    T own[Fixed::columns + 1];
    if (!data.load(row, own)) return false;
#pragma unroll
    for (int c = 0; c < Fixed::columns + Fixed::slot_columns + 1; ++c) {
      const bool is_slot = c > kNumberColumn && c <= kNumberColumn + Fixed::slot_columns;
      columns[c] = is_slot ? 0 : own[c > kNumberColumn ? c - Fixed::slot_columns : c];
    }
    const int rank = is_sound ? max(stage_rows.rank(static_cast<int>(own[kNumberColumn])), 0) : 0;
    read_slots(stage_rows.row(rank),
               kWhichColumn < 0 ? 0 : static_cast<int>(own[max(kWhichColumn, 0)]), is_sound,
               columns);
    return true;
  }
};

/// The same for a fused loop, whose point k is row k.
struct FusedPoints {
  FitData data;
  const core::FitRows& stage_rows;
  const void* sources[kSources];
  /// Where the fit lies in them.
  Size begin;

  SUPERLIN_SMALL int rows() const { return data.rows(); }

  template <class T>
  SUPERLIN_SMALL bool load(int row, T* columns) const {
    T own[Fixed::columns + 1];
    const bool is_usable = data.load(row, own);
    read_fused(sources, begin, stage_rows, row, +own, columns);
    return is_usable;
  }
};

class StagedFits {
 public:
  SUPERLIN_SMALL StagedFits(const Arguments& a, unsigned place)
      : a_(a),
        place_(place),
        rows_(*a.stages.demands, {a.stages.rows + place, a.stages.places}, kStageColumns) {}

  static SUPERLIN_SMALL void stage_shared(const Arguments& a) {
    if constexpr (kStagedSource >= 0) {
      SUPERLIN_KEEP_LOOP
      for (int row = threadIdx.x; row < static_cast<int>(a.stages.extents.per_fit);
           row += blockDim.x)
        source_stage[row] = a.stages.sources[kStagedSource][row];
      __syncthreads();
    }
    PlainFits::stage_shared(a);
  }

  SUPERLIN_SMALL void take_in(Size row) {
    const StageArguments& s = a_.stages;
    const Size fit = row - a_.first_row;
    const core::RowFault fault =
        rows_.load([&](int c) { return s.extents.values(s.sources[c], fit); },
                   static_cast<int>(s.extents.size(fit)), {row_constants_, 1});
    is_usable_ = fault.kind == core::RowFault::none && rows_.count() > 0;
    if (Fixed::has_systems)
      tolerance_ = s.check_tolerance > 0 ? s.check_tolerance : s.tolerances[fit];
    has_given_up_ = false;
  }

  template <class T>
  SUPERLIN_SMALL void evaluate(Size row, T* frame) {
    T own[kStageVariables + kStageConstants];
#pragma unroll
    for (int k = 0; k < kStageVariables + core::kRowConstants; ++k)
      own[k] = k < kStageVariables ? frame[k] : T(row_constants_[k - kStageVariables]);
    // The check comes to the fits that failed too, whose parameters are NaN.
    const bool is_sound =
        is_usable_ && frame[0] == frame[0] && run_stages(*this, a_.stages.operators, rows_, own);
    if (kIsFused) return evaluate_fused(row, is_sound, own + kStageVariables, frame);
    add_terms(a_, frame, StagedPoints{FitData(a_, row), rows_, is_sound});
  }

  SUPERLIN_SMALL const core::SystemView& system(int step) const { return a_.stages.systems[step]; }
  SUPERLIN_SMALL bool has_given_up() const { return has_given_up_; }

  /// False where the integration has failed. `run(columns, method)` runs one program.
  template <int kWidth, int kEndOfCarried, bool kHasJumps, bool kHasProbes, bool kHasCycles,
            bool kIsRough, class Run>
  SUPERLIN_SMALL bool integrate(const core::SystemView& system, Run run) {
    const StageArguments& s = a_.stages;
    double cells[2 * kWidth];
#pragma unroll
    for (double& cell : cells) cell = 0;
    core::IntegratorState<kHasJumps, kHasProbes, kHasCycles> integration(system, rows_, {cells, 1},
                                                                         kWidth);
    integration.begin(tolerance_, s.jumps + Size{place_} * s.most_jumps, s.most_jumps);
    core::Progress progress = core::Progress::running;
    bool needs_attention = true;
    SUPERLIN_KEEP_LOOP
    for (int steps = 0; steps <= s.most_steps; ++steps) {
      if (needs_attention) progress = integration.attend();
      if (progress != core::Progress::running) break;
      const int method = integration.method();
      const double target = cells[core::kStepTarget];
      // A stiff step's matrix is beyond float.
      if (kIsRough && method != core::kExplicitMethod) break;
      run(cells, method);
      needs_attention = method == core::kProbe || cells[kWidth + core::kStepOutcome] > 0;
      if (method == core::kProbe) continue;
#pragma unroll
      for (int k = core::kStepLength; k < kEndOfCarried; ++k) cells[k] = cells[kWidth + k];
      if (kIsRough && needs_attention) {
        // A step in float lands on its target as float has it.
        double& time = cells[system.states[system.time_state].value()];
        if (time == static_cast<float>(target)) time = target;
      }
    }
    has_given_up_ = has_given_up_ || progress == core::Progress::running ||
                    progress == core::Progress::out_of_room;
    return progress == core::Progress::finished;
  }

 private:
  /// A fused loop's frame goes on with the stages' constants.
  template <class T>
  SUPERLIN_SMALL void evaluate_fused(Size row, bool is_sound, const T* constants, T* frame) const {
    constexpr int kInputs = Fixed::n + Fixed::constants, kCells = kInputs + Fixed::outputs;
    T whole[kCells + kStageConstants];
#pragma unroll
    for (int k = 0; k < kCells + kStageConstants; ++k)
      whole[k] = k < kCells                            ? frame[k]
                 : k - kCells < kConstantsBeforeFusion ? constants[k - kCells]
                                                       : 0;
    FusedPoints points{FitData(a_, row), rows_, {}, a_.stages.extents.begin(row - a_.first_row)};
#pragma unroll
    for (int c = 0; c < kSources; ++c) points.sources[c] = a_.stages.sources[c].data;
    if (is_sound) add_terms(a_, +whole, points);
#pragma unroll
    for (int k = kInputs; k < kCells; ++k) frame[k] = is_sound ? whole[k] : T(core::not_a_number());
  }

  const Arguments& a_;
  unsigned place_;
  core::FitRows rows_;
  double row_constants_[core::kRowConstants] = {}, tolerance_ = 0;
  bool is_usable_ = false, has_given_up_ = false;
};

}  // namespace superlin::gpu
