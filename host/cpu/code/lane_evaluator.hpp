// Runs a program for several problems at once, one in each lane, outside any iteration.
#pragma once

#include <array>

#include "base/buffer.hpp"
#include "cpu/code/lane_data.hpp"
#include "cpu/code/long_fit.hpp"
#include "engine/evaluation.hpp"

namespace superlin::detail {

class LaneEvaluator final : public ProgramEngine {
 public:
  /// The batch supplies the problems' constants and observations.
  LaneEvaluator(const Batch& batch, std::shared_ptr<const Prepared> prepared,
                const Kernels& kernels);

  [[nodiscard]] std::size_t lanes() const override { return lanes_; }
  [[nodiscard]] const Kernels& kernels() const { return kernels_; }
  [[nodiscard]] const Program& program() const { return prepared_->program; }
  [[nodiscard]] const Frame& frame() const { return program().frame; }
  double* frames() override { return cells_.data(); }
  /// A lane's cells of the frame.
  core::Strided<double> cells(std::size_t lane) {
    return {cells_.data() + lane, static_cast<long long>(lanes_)};
  }
  std::size_t load(std::size_t lane, std::size_t row) override;
  [[nodiscard]] std::size_t usable(std::size_t lane) const override {
    return long_fits_[lane] ? long_fits_[lane]->size() : data_.usable(lane);
  }
  double point(std::size_t lane, std::size_t row, std::size_t column) override {
    return long_fits_[lane] ? long_fits_[lane]->at(row, column) : data_.point(lane, row, column);
  }
  void run() override;
  void read_each_point(ByLane& values) override;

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
