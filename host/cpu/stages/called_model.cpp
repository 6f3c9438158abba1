#include "cpu/stages/called_model.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {

CalledModel::CalledModel(const Batch& batch)
    : batch_(batch),
      callback_(*batch.function->model_callback),
      n_(callback_.parameters),
      width_(batch.function->predictors + 2) {}

// A parameter's size says little of its scale, so a nudge that changes the values by too little or
// too much is tried again.
void CalledModel::difference(std::size_t k, const double* rows, std::size_t count) {
  constexpr double kShare = 0x1p-26, kLeastChange = 1e-10, kMostChange = 1e-5, kLargestFactor = 1e5;
  constexpr double kLeastShare = 0x1p-48, kMostShare = 1e-3;
  const double x = point_[k], above = batch_.upper[fit_][k] - x, below = x - batch_.lower[fit_][k];
  double nudge = kShare * (x == 0 ? 1 : std::abs(x));
  for (int attempt = 0; attempt < 4 && above + below > 0; ++attempt) {
    nudge = std::clamp(nudge, kLeastShare * std::abs(x), kMostShare * std::max(std::abs(x), 1.0));
    point_[k] =
        nudge <= above || above >= below ? x + std::min(nudge, above) : x - std::min(nudge, below);
    callback_.evaluate(number(), point_, nudged_);
    const double taken = point_[k] - x;
    double change = 0, size = 0;
    for (std::size_t row = 0; row < count; ++row) {
      const auto i = static_cast<std::size_t>(rows[row * width_]);
      jacobian_[i * n_ + k] = (nudged_[i] - values_[i]) / taken;
      change = std::max(change, std::abs(nudged_[i] - values_[i]));
      size = std::max(size, std::abs(values_[i]));
    }
    if (size == 0 || (change >= kLeastChange * size && change <= kMostChange * size)) break;
    nudge *= std::clamp(kShare * size / change, 1 / kLargestFactor, kLargestFactor);
  }
  point_[k] = x;
}

void CalledModel::fill(const double* parameters, double* rows, std::size_t count) {
  const std::size_t points = batch_.observations.size(fit_);
  point_.assign(parameters, parameters + n_);
  values_.assign(points, std::nan(""));
  nudged_.resize(points);
  jacobian_.assign(points * n_, 0);
  const auto is_finite = [](double value) { return std::isfinite(value); };
  if (count > 0 && std::ranges::all_of(point_, is_finite))
    callback_.evaluate(number(), point_, values_);
  bool usable = count > 0;
  for (std::size_t row = 0; row < count; ++row)
    usable = usable && is_finite(values_[static_cast<std::size_t>(rows[row * width_])]);
  if (usable && callback_.jacobian) callback_.jacobian(number(), point_, jacobian_);
  for (std::size_t k = 0; k < n_ && usable && !callback_.jacobian; ++k) difference(k, rows, count);
  for (double* row = rows; row != rows + count * width_; row += width_) {
    const auto i = static_cast<std::size_t>(row[0]);
    row[1] = values_[i];
    std::copy_n(&jacobian_[i * n_], n_, row + 2);
  }
}

}  // namespace superlin::detail
