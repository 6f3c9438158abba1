#include "cpu/code/lane_data.hpp"

#include <algorithm>
#include <bit>
#include <functional>

#include "cpu/stages/called_cost.hpp"
#include "engine/load.hpp"
#include "model/stages.hpp"

namespace superlin::detail {
namespace {

const Prepared& for_lanes(const Prepared& prepared, const Kernels& kernels) {
  return prepared.program.separated && kernels.width > 1 ? *prepared.program.separated : prepared;
}

bool differ_only_in_response(const Observations& points) {
  return !points.columns.empty() && (points.sigma.data == nullptr || points.sigma.is_common) &&
         std::all_of(points.columns.begin(), points.columns.end() - 1,
                     std::mem_fn(&core::Column::is_common));
}

}  // namespace

LaneData::LaneData(const Batch& batch, const Prepared& prepared, const Kernels& kernels,
                   std::size_t most_rows)
    : batch_(batch),
      program_(for_lanes(prepared, kernels).program),
      kernels_(kernels),
      columns_(prepared.program.columns),
      most_rows_(columns_ > 0 ? most_rows : 0),
      slot_columns_(slot_columns(*batch.function)),
      evaluator_(evaluator_for(for_lanes(prepared, kernels), kernels)),
      slots_(evaluator_->slots() * kernels.stride()),
      points_(most_rows_ * columns_ * kernels.stride()),
      has_only_own_response_(columns_ > 0 && differ_only_in_response(batch.observations)) {
  const Function& function = *batch.function;
  if (columns_ == 0) short_ = 0;
  if (function.model_callback && columns_ > 0) called_.emplace(batch);
  if (function.called_cost && columns_ > 0) cost_ = &*function.called_cost;
  if (!function.stages || columns_ == 0) return;
  StageRunner& runner = staged_.emplace(*function.stages, *batch.observations.source, kernels);
  if (auto fusion = fusion_of(*function.stages, prepared, batch.observations.has_unit_precision());
      fusion->fused)
    fused_.emplace(batch, std::move(fusion), kernels, runner, most_rows_);
}

auto LaneData::with_points(std::size_t lane, const auto& visit) {
  return kernels_.is_single ? visit(reinterpret_cast<float*>(points_.data()) + lane)
                            : visit(points_.data() + lane);
}

std::size_t LaneData::load_points(std::size_t lane) {
  const Observations& all = batch_.observations;
  // A fit that dropped a point has moved the others, and a callback has written over its own.
  const bool has_common = !called_ && all.per_fit > 0 && written_[lane] == all.per_fit;
  deferred_ &= ~(1U << lane);
  if (most_rows_ == 0) return 0;
  return written_[lane] = with_points(lane, [&](auto* first) {
           const std::size_t lanes = kernels_.width, response = columns_ - 2;
           if (has_common && has_only_own_response_ &&
               load_column(all, response, fits_[lane], first + response * lanes, columns_ * lanes))
             return all.per_fit;
           return load_observations(all, fits_[lane], first, kernels_.width, has_common,
                                    slot_columns_);
         });
}

std::size_t LaneData::load(std::size_t lane, std::size_t row) {
  if (columns_ == 0) return 0;
  fits_[lane] = row;
  if (called_) called_->load(row);
  const bool is_sound =
      staged_ && staged_->load(lane, batch_.observations.number(row)).kind == core::RowFault::none;
  deferred_ |= 1U << lane;
  const std::size_t count =
      fused_ && fused_->load(lane, row, is_sound) ? most_rows_ : load_points(lane);
  const unsigned bit = 1U << lane;
  short_ = count < most_rows_ ? short_ | bit : short_ & ~bit;
  empty_ = count == 0 ? empty_ | bit : empty_ & ~bit;
  filled_[lane] = usable_[lane] = count;
  return usable(lane);
}

std::size_t LaneData::pad(unsigned busy) {
  for_each_lane(deferred_, [&](std::size_t lane) { load_points(lane); });
  std::size_t rows = most_rows_;
  if ((short_ & busy) != 0 || busy == 0) {
    rows = 0;
    for (unsigned left = busy; left != 0; left &= left - 1)
      rows = std::max(rows, usable_[std::countr_zero(left)]);
    for (unsigned left = short_ & busy; left != 0 && rows > 0; left &= left - 1) {
      const int lane = std::countr_zero(left);
      with_points(lane, [&](auto* first) {
        pad_observations(first, kernels_.width, columns_, filled_[lane], rows);
      });
    }
  }
  return rows;
}

std::size_t LaneData::fill(const double* frame, unsigned busy) {
  const std::size_t rows = pad(busy);
  if (called_) called_->fill(frame, points_.data(), rows);
  if (staged_) {
    staged_->run(frame, busy & ~empty_);
    staged_->fill(points_.data(), rows, columns_);
  }
  return rows;
}

unsigned LaneData::run_some(double* frame, unsigned wanted, unsigned busy) {
  // What the rules of a round cost beside their factor.
  constexpr double kRules = 3000;
  const double n = batch_.spec.n,
               operations =
                   kRules + n * n * n / 3 +
                   static_cast<double>(most_rows_ * (columns_ + program_.loops[0].body.size()));
  const unsigned open = staged_->run_some(frame, wanted & ~empty_, busy, operations);
  if (open == wanted) return open;
  const std::size_t rows = pad(wanted & ~open);
  staged_->fill(points_.data(), rows, columns_);
  evaluator_->run({frame, slots_.data(), points_.data(), rows});
  return open;
}

void LaneData::run(double* frame, unsigned busy) {
  if (fused_ && fused_->run(frame, busy)) return;
  if (rows_run_ < kRowsToRepay && (rows_run_ += most_rows_) >= kRowsToRepay)
    tabulated_ = tabulated_run(batch_, program_, kernels_);
  if (tabulated_ && (short_ & busy) == 0) return tabulated_->run(frame, points_.data(), most_rows_);
  const std::size_t rows = fill(frame, busy);
  evaluator_->run({frame, slots_.data(), points_.data(), rows});
  if (cost_ != nullptr) add_called_cost(*cost_, program_, frame);
}

}  // namespace superlin::detail
