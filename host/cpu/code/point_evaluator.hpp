// Runs a program for one problem at one point, outside any iteration.
#pragma once

#include <span>

#include "cpu/code/lane_data.hpp"
#include "engine/batch.hpp"

namespace superlin::detail {

class PointEvaluator {
 public:
  PointEvaluator(const Batch& batch, Variant variant);
  PointEvaluator(const Batch& batch, const Recipe& recipe);

  /// The program's frame, until the next call. `row` is that of the problem's constants and points.
  const double* at(std::size_t row, std::span<const double> x, double mu = 0);
  [[nodiscard]] const Frame& frame() const { return prepared_->program.frame; }

 private:
  const Batch& batch_;
  std::shared_ptr<const Prepared> prepared_;
  std::vector<double> cells_;
  std::unique_ptr<LaneData> data_;
};

}  // namespace superlin::detail
