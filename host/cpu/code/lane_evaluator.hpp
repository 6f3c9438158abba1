// Runs a program for several problems at once, one in each lane, outside any iteration.
#pragma once

#include <array>
#include <optional>

#include "cpu/buffer.hpp"
#include "cpu/code/lane_data.hpp"
#include "cpu/code/long_fit.hpp"
#include "engine/batch.hpp"

namespace superlin::detail {

class LaneEvaluator {
 public:
  /// For about `count` problems. The batch supplies their constants and observations.
  LaneEvaluator(const Batch& batch, std::shared_ptr<const Prepared> prepared, std::size_t count);

  [[nodiscard]] std::size_t lanes() const { return lanes_; }
  [[nodiscard]] const Kernels& kernels() const { return kernels_; }
  [[nodiscard]] const Program& program() const { return prepared_->program; }
  [[nodiscard]] const Frame& frame() const { return program().frame; }
  /// A lane's cells of the frame.
  core::Strided<double> cells(std::size_t lane) {
    return {cells_.data() + lane, static_cast<long long>(lanes_)};
  }
  /// Gives the lane a problem's constants and observations. Returns how many of those are usable.
  std::size_t load(std::size_t lane, std::size_t row);
  [[nodiscard]] std::size_t usable(std::size_t lane) const {
    return long_fits_[lane] ? long_fits_[lane]->size() : data_.usable(lane);
  }
  /// A column of one of the lane's usable observations.
  double point(std::size_t lane, std::size_t row, std::size_t column) {
    return long_fits_[lane] ? long_fits_[lane]->at(row, column) : data_.point(lane, row, column);
  }
  void run();
  /// Runs it for one observation at a time, and keeps the first extra cell: by lane, then by row.
  void read_each_point(std::array<std::vector<double>, kMostLanes>& values);

  /// Calls `visit(k, cells)` for each k from `first` to before `end`, once the program has run for
  /// the problem `row_of(k)` at `x_of(k)`.
  void for_each(std::size_t first, std::size_t end, auto row_of, auto x_of, auto visit) {
    for (; first < end; first += lanes_) {
      const std::size_t count = std::min(lanes_, end - first);
      for (std::size_t lane = 0; lane < count; ++lane) {
        load(lane, row_of(first + lane));
        const double* x = x_of(first + lane);
        for (int i = 0; i < frame().variables; ++i) cells(lane)[i] = x[i];
      }
      run();
      for (std::size_t lane = 0; lane < count; ++lane) visit(first + lane, cells(lane));
    }
  }

 private:
  const Batch& batch_;
  std::shared_ptr<const Prepared> prepared_;
  const Kernels& kernels_;
  std::size_t lanes_;
  Buffer cells_;
  LaneData data_;
  /// A bit for each lane that has data there. One whose fit is long has not.
  unsigned loaded_ = 0;
  std::array<std::unique_ptr<LongFit>, kMostLanes> long_fits_;
};

}  // namespace superlin::detail
