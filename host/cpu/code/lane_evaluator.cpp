#include "cpu/code/lane_evaluator.hpp"

#include <algorithm>

namespace superlin::detail {

LaneEvaluator::LaneEvaluator(const Batch& batch, std::shared_ptr<const Prepared> prepared,
                             const Kernels& kernels)
    : batch_(batch),
      prepared_(std::move(prepared)),
      kernels_(kernels),
      lanes_(kernels_.width),
      cells_(lanes_ * (frame().value() + program().outputs +
                       LaneData::spare_cells(batch, rows_in_a_lane(batch)))),
      data_(batch, *prepared_, kernels_, rows_in_a_lane(batch)) {}

std::size_t LaneEvaluator::load(std::size_t lane, std::size_t row) {
  for (int k = 0; k < frame().constants; ++k)
    cells(lane)[frame().variables + k] =
        std::cmp_less(k, batch_.function->constants) ? batch_.constants[row][k] : batch_.mu;
  const bool is_long = program().columns > 0 && is_long_fit(batch_, row);
  long_fits_[lane] = is_long ? std::make_unique<LongFit>(batch_, prepared_, row) : nullptr;
  loaded_ = is_long ? loaded_ & ~(1U << lane) : loaded_ | 1U << lane;
  return is_long ? usable(lane) : data_.load(lane, row);
}

void LaneEvaluator::read_each_point(ByLane& values) {
  for (std::vector<double>& own : values) own.clear();
  data_.run_each_point(cells_.data(), loaded_, [&](std::size_t) {
    for (std::size_t lane = 0; lane < lanes_; ++lane)
      values[lane].push_back(cells(lane)[frame().extra()]);
  });
  for (std::size_t lane = 0; lane < lanes_; ++lane) {
    if (long_fits_[lane]) long_fits_[lane]->read_each_point(cells(lane), values[lane]);
  }
}

void LaneEvaluator::run() {
  data_.run(cells_.data(), loaded_);
  for (std::size_t lane = 0; lane < lanes_; ++lane) {
    if (long_fits_[lane]) long_fits_[lane]->run(cells(lane));
  }
}

}  // namespace superlin::detail
