// A model's stages on a device: their source, their limits and their memory.
#pragma once

#include "cuda/resident/arguments.hpp"
#include "cuda/runtime/arena.hpp"
#include "engine/engine.hpp"
#include "program/stages/fusion.hpp"

namespace superlin::gpu {

/// A thread keeps the whole problem, and its memory grows as the square of the parameters.
inline constexpr int kMostStagedVariables = 24;

class DeviceStages {
 public:
  /// Throws DeviceError where the batch is past a limit.
  explicit DeviceStages(const detail::Batch& batch);

  /// Defines `run_stages`, `read_slots` and `read_fused`, for stages.cuh.
  [[nodiscard]] std::string source(bool is_rough) const;
  /// What a solve in float runs for this program of the points, or null. Float cannot place a
  /// switch or find a rest, and is no use where sums over all rows, which stay in double, do the
  /// work.
  [[nodiscard]] std::shared_ptr<const detail::Prepared> rough_program(
      std::shared_ptr<const detail::Prepared> points) const;
  /// Of one evaluation. Here a convolution is summed term by term.
  [[nodiscard]] double operations() const;
  /// All that the source depends on, beside the model and the points' columns.
  [[nodiscard]] std::string variant() const;
  /// The loop over the points with the stages' last in it, or null.
  [[nodiscard]] const detail::Prepared* fused_program() const {
    return fusion_ ? fusion_->fused.get() : nullptr;
  }
  [[nodiscard]] bool has_systems() const { return plan_->has(detail::Op::solution); }
  [[nodiscard]] bool are_systems_in_registers() const { return are_systems_in_registers_; }
  /// Of one place's rows and jumps.
  [[nodiscard]] std::size_t place_bytes() const;
  [[nodiscard]] std::size_t input_bytes(detail::RowRange rows) const;

  void lay_out_common(Arena& arena, StageArguments& a) const;
  void lay_out_inputs(Arena& arena, detail::RowRange rows, StageArguments& a) const;
  /// The arena is filled with zeros.
  void lay_out_places(Arena& arena, std::size_t places, StageArguments& a) const;

 private:
  [[nodiscard]] std::string step_source(std::size_t number, bool is_rough) const;
  [[nodiscard]] std::size_t numbers_in_a_place() const;

  std::shared_ptr<const detail::Stages> stages_;
  detail::Observations observations_;
  std::shared_ptr<const detail::StagePlan> plan_;
  std::shared_ptr<const detail::Fusion> fusion_;
  bool are_systems_in_registers_;
  /// Of a fit's rows.
  int columns_;
  std::size_t most_jumps_ = 0, longest_step_ = 1, instructions_ = 0;
};

}  // namespace superlin::gpu
