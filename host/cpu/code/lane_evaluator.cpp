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
      columns_(program().columns),
      evaluator_(evaluator_for(*prepared_, kernels_)),
      cells_(lanes_ * (frame().value() + program().outputs)),
      slots_(lanes_ * evaluator_->slots()),
      observations_(lanes_ * rows_in_a_lane(batch) * columns_) {
  if (batch.function->model_callback && program().columns > 0) called_.emplace(batch);
  if (batch.function->stages && program().columns > 0)
    staged_.emplace(*batch.function->stages, *batch.observations.source, kernels_);
}

std::size_t LaneEvaluator::load(std::size_t lane, std::size_t row) {
  row_ = row;
  for (int k = 0; k < static_cast<int>(batch_.function->constants); ++k)
    cells(lane)[frame().variables + k] = batch_.constants[row][k];
  if (program().columns == 0) return 0;
  long_fits_[lane] =
      is_long_fit(batch_, row) ? std::make_unique<LongFit>(batch_, prepared_, row) : nullptr;
  if (long_fits_[lane]) {
    filled_[lane] = usable_[lane] = 0;
    return usable(lane);
  }
  const Observations& all = batch_.observations;
  if (staged_) staged_->load(lane, all.number(row));
  const bool has_common =
      !batch_.function->is_opaque() && all.per_fit > 0 && usable_[lane] == all.per_fit;
  return filled_[lane] = usable_[lane] =
             load_observations(all, row, observations_.data() + lane, lanes_, has_common);
}

void LaneEvaluator::call_model(std::size_t rows) {
  if (called_)
    called_->fill(row_, {cells_.data(), static_cast<std::size_t>(frame().variables)},
                  observations_.data(), rows);
  if (!staged_) return;
  unsigned busy = 0;
  for (std::size_t lane = 0; lane < lanes_; ++lane) busy |= usable_[lane] > 0 ? 1U << lane : 0;
  staged_->run(cells_.data(), busy);
  staged_->fill(observations_.data(), rows, columns_);
}

void LaneEvaluator::read_each_point(std::array<std::vector<double>, kMostLanes>& values) {
  const std::size_t rows = std::ranges::max(usable_);
  for (std::size_t lane = 0; lane < lanes_; ++lane) {
    values[lane].resize(rows);
    pad_observations(observations_.data() + lane, lanes_, columns_, filled_[lane], rows);
  }
  call_model(rows);
  for (std::size_t row = 0; row < rows; ++row) {
    evaluator_->run(
        {cells_.data(), slots_.data(), observations_.data() + row * columns_ * lanes_, 1});
    for (std::size_t lane = 0; lane < lanes_; ++lane)
      values[lane][row] = cells(lane)[frame().extra()];
  }
  for (std::size_t lane = 0; lane < lanes_; ++lane) {
    if (long_fits_[lane]) long_fits_[lane]->read_each_point(cells(lane), values[lane]);
  }
}

void LaneEvaluator::run() {
  const std::size_t rows = std::ranges::max(usable_);
  for (std::size_t lane = 0; lane < lanes_ && observations_.data() != nullptr; ++lane)
    pad_observations(observations_.data() + lane, lanes_, program().columns, filled_[lane], rows);
  call_model(rows);
  evaluator_->run({cells_.data(), slots_.data(), observations_.data(), rows});
  for (std::size_t lane = 0; lane < lanes_; ++lane) {
    if (long_fits_[lane]) long_fits_[lane]->run(cells(lane));
  }
}

}  // namespace superlin::detail
