#include "cpu/code/lane_evaluator.hpp"

#include <algorithm>

#include "batch/load.hpp"
#include "cpu/select.hpp"

namespace superlin::detail {

LaneEvaluator::LaneEvaluator(const Batch& batch, std::shared_ptr<const Prepared> prepared,
                             std::size_t count)
    : batch_(batch),
      prepared_(std::move(prepared)),
      kernels_(kernels_for(batch, count)),
      lanes_(kernels_.width),
      evaluator_(evaluator_for(*prepared_, kernels_)),
      cells_(lanes_ * (frame().value() + program().outputs)),
      slots_(lanes_ * evaluator_->slots()),
      observations_(lanes_ * batch.most_observations * program().columns) {
  if (batch.function->model_callback && program().columns > 0) called_.emplace(batch);
}

std::size_t LaneEvaluator::load(std::size_t lane, std::size_t row) {
  row_ = row;
  for (int k = 0; k < static_cast<int>(batch_.function->constants); ++k)
    cells(lane)[frame().variables + k] = batch_.constants[row][k];
  if (program().columns == 0) return 0;
  const Observations& all = batch_.observations;
  const bool has_shared = all.per_fit > 0 && usable_[lane] == all.per_fit;
  return filled_[lane] = usable_[lane] =
             load_observations(all, row, observations_.data() + lane, lanes_, has_shared);
}

void LaneEvaluator::read_each_point(std::vector<double>& values) {
  const std::size_t rows = std::ranges::max(usable_);
  values.resize(rows * lanes_);
  for (std::size_t row = 0; row < rows; ++row) {
    evaluator_->run({cells_.data(), slots_.data(), point(0, row).data, 1});
    std::copy_n(&cells(0)[frame().extra()], lanes_, &values[row * lanes_]);
  }
}

void LaneEvaluator::run() {
  const std::size_t rows = std::ranges::max(usable_);
  for (std::size_t lane = 0; lane < lanes_; ++lane)
    pad_observations(observations_.data() + lane, lanes_, program().columns, filled_[lane], rows);
  if (called_)
    called_->fill(row_, {cells_.data(), static_cast<std::size_t>(frame().variables)},
                  observations_.data(), rows);
  evaluator_->run({cells_.data(), slots_.data(), observations_.data(), rows});
}

}  // namespace superlin::detail
