// The data of a problem in each lane, and a program's evaluation on them. A model's stages, of
// which a callback is one, run here before its points.
#pragma once

#include <array>
#include <memory>
#include <optional>

#include "base/buffer.hpp"
#include "cpu/code/evaluator.hpp"
#include "cpu/code/tabulate.hpp"
#include "cpu/stages/called_model.hpp"
#include "cpu/stages/fused_run.hpp"
#include "engine/batch.hpp"

namespace superlin::detail {

/// Lanes are named by a bit each.
class LaneData {
 public:
  /// For fits of up to `most_rows` points. `prepared` must outlive it.
  LaneData(const Batch& batch, const Prepared& prepared, const Kernels& kernels,
           std::size_t most_rows);

  /// Gives the lane that row's observations. Returns how many of them are usable.
  std::size_t load(std::size_t lane, std::size_t row);
  [[nodiscard]] std::size_t usable(std::size_t lane) const {
    return cost_ != nullptr ? cost_->points() : usable_[lane];
  }
  /// A column of one of those, in double precision.
  double point(std::size_t lane, std::size_t row, std::size_t column) {
    if ((deferred_ >> lane & 1) != 0) load_points(lane);
    return points_.data()[(row * columns_ + column) * kernels_.width + lane];
  }

  /// The cells that a frame must have after its outputs.
  static std::size_t spare_cells(const Batch& batch, std::size_t most_rows) {
    return batch.function->is_opaque() || batch.observations.offsets != nullptr
               ? 0
               : most_table_cells(most_rows);
  }
  /// Writes the frame's outputs for the `busy` lanes.
  void run(double* frame, unsigned busy);
  /// For the `wanted` of them, under a model with stages. It returns the lanes that it has not
  /// finished, which must be wanted again at the same point.
  unsigned run_some(double* frame, unsigned wanted, unsigned busy);
  /// As run(), for one point at a time, after each of which it calls `visit(the point's number)`.
  void run_each_point(double* frame, unsigned busy, const auto& visit) {
    for (std::size_t row = 0, rows = fill(frame, busy); row < rows; ++row) {
      evaluator_->run({frame, slots_.data(), points_.data() + row * columns_ * kernels_.width, 1});
      visit(row);
    }
  }

 private:
  std::size_t load_points(std::size_t lane);
  /// Pads short fits. Returns the rows of the longest.
  std::size_t pad(unsigned busy);
  /// Runs the stages too.
  std::size_t fill(const double* frame, unsigned busy);
  auto with_points(std::size_t lane, const auto& visit);

  const Batch& batch_;
  const Program& program_;
  const Kernels& kernels_;
  std::size_t columns_, most_rows_, slot_columns_;
  std::shared_ptr<const TileEvaluator> evaluator_;
  Buffer slots_, points_;
  /// Each lane's usable observations, and the rows that hold those or padding.
  std::array<std::size_t, kMostSingleLanes> usable_{}, filled_{};
  /// Each lane's fit, and the usable observations of the last that was written to `points_`.
  std::array<std::size_t, kMostSingleLanes> fits_{}, written_{};
  /// Whether fits differ only in their response, as most do.
  bool has_only_own_response_;
  /// The lanes whose points only the fused run has so far.
  unsigned deferred_ = 0;
  /// The lanes with fewer than `most_rows_` points, and those with none.
  unsigned short_ = ~0U, empty_ = ~0U;
  std::optional<CalledModel> called_;
  const CalledCost* cost_ = nullptr;
  std::optional<StageRunner> staged_;
  std::optional<FusedRun> fused_;
  /// Made once enough has been evaluated to repay it.
  std::unique_ptr<PlainFirstEvaluator> tabulated_;
  std::size_t rows_run_ = 0;
};

}  // namespace superlin::detail
