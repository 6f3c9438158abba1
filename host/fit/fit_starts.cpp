#include "fit/fit_starts.hpp"

#include <cmath>
#include <utility>

#include "base/refuse.hpp"
#include "fit/spread.hpp"

namespace superlin::detail {

FitStarts::FitStarts(Starts starts, const CheckedData& data, const Bounds& bounds, BatchSize& size,
                     const std::vector<std::string>& names)
    : starts_(std::move(starts)),
      n_(names.size()),
      box_(starts_, bounds, names),
      asked_for_samples_(starts_.count > 0) {
  if (starts_.points.view().empty()) starts_.points = std::vector(n_, std::nan(""));
  given_ = size.rows_of(starts_.points.view(), n_, "starts");
  for (std::size_t fit = 0; fit < (given_.stride > 0 ? data.fits : bounds.rows); ++fit) {
    if (is_complete(fit)) {
      any_complete_ = true;
    } else if (!asked_for_samples_) {
      starts_.count = kDefaultSamples;
    }
  }
  if (static_cast<double>(per_fit()) * static_cast<double>(data.fits) > 1e15)
    refuse("starts = {}: the limit is 1e15 over all fits", starts_.count);
  if (starts_.count > 0) sampler_.emplace(starts_, n_);
}

/// Whether each parameter has a start, or is fixed.
bool FitStarts::is_complete(std::size_t fit) const {
  for (std::size_t i = 0; i < n_; ++i) {
    if (!std::isnan(given_[fit][i])) continue;
    if (const auto [low, high] = box_.range(fit, i); low != high) return false;
  }
  return true;
}

FitStarts::Given FitStarts::treatment(bool complete, std::size_t i) const {
  const auto box = starts_.box.lower.view();
  // Samples beside a complete start must differ from it somewhere.
  if (complete) return box.empty() ? Given::replaced : Given::kept_without_range;
  const bool boxed = !box.empty() && std::isfinite(box[box.size() == 1 ? 0 : i]);
  return boxed ? Given::kept_without_range : Given::kept;
}

void FitStarts::copy_given(std::size_t fit, double* x) const {
  for (std::size_t i = 0; i < n_; ++i) {
    x[i] = given_[fit][i];
    if (!std::isnan(x[i])) continue;
    if (const auto [low, high] = box_.range(fit, i); low == high) x[i] = low;
  }
}

void FitStarts::draw(const Batch& batch, Block& block) const {
  std::optional<UnitSampler> sampler = sampler_;
  std::optional<Spread> spread;
  std::size_t spread_fit = SIZE_MAX;
  for (const std::size_t index : block.pending) {
    const std::size_t problem = block.first + index, fit = batch.row_of(problem);
    double* x = &block.starts[index * n_];
    if (!sampler || !is_sampled(problem)) {
      copy_given(fit, x);
      // A place that only other fits need ends at its first evaluation.
      if (problem != fit * per_fit()) x[0] = std::nan("");
      continue;
    }
    const std::size_t sample = problem % per_fit() - (any_complete_ ? 1 : 0);
    const bool complete = is_complete(fit);
    sampler->draw(sample, block.attempt, x);
    for (std::size_t i = 0; i < n_; ++i) {
      const bool ranged = box_.is_finite(fit, i);
      const Given given = treatment(complete, i);
      const bool kept = given == Given::kept || (given == Given::kept_without_range && !ranged);
      if (kept && !std::isnan(given_[fit][i])) {
        x[i] = given_[fit][i];
      } else if (ranged) {
        x[i] = box_.place(fit, i, x[i]);
      } else {
        if (std::exchange(spread_fit, fit) != fit) spread.emplace(batch.observations, fit);
        x[i] = spread->guess(random_fraction(starts_.seed, sample, n_ + i, block.attempt), x[i]);
      }
    }
  }
}

}  // namespace superlin::detail
