#include "inference/draws/target.hpp"

#include <cmath>

namespace superlin::detail {
namespace {

std::shared_ptr<const Prepared> value_program(const Batch& batch) {
  Recipe recipe = batch.recipe;
  recipe.variant = Variant::value;
  return prepare(*batch.function, recipe);
}

}  // namespace

Target::Target(const FitRange& range)
    : range_(range),
      n_(range.n()),
      evaluator_(range.batch, value_program(range.batch), kMostLanes) {
  if (!range.batch.function->constraints.empty())
    gaps_ = std::make_unique<LaneEvaluator>(range.batch, meter_.emplace(range.batch).program(),
                                            kMostLanes);
}

void Target::load(std::size_t fit, std::span<const double> mode) {
  for (std::size_t lane = 0; lane < evaluator_.lanes(); ++lane)
    points_ = static_cast<double>(evaluator_.load(lane, fit));
  mode_.assign(mode.begin(), mode.end());
  lower_ = range_.batch.lower[fit], upper_ = range_.batch.upper[fit];
  free_.clear();
  for (std::size_t i = 0; i < n_; ++i) {
    if (lower_[i] < upper_[i]) free_.push_back(i);
  }
}

// A coordinate is the logarithm of the distance to one bound, over that to the other.
void Target::to_coordinates(std::span<double> x, double* u) const {
  for (const std::size_t i : free_) {
    const double low = lower_[i], high = upper_[i];
    if (std::isfinite(high - low) && !(x[i] >= low && x[i] <= high))
      x[i] = low + std::abs(std::remainder(x[i] - low, 2 * (high - low)));
    x[i] = x[i] < low ? 2 * low - x[i] : x[i] > high ? 2 * high - x[i] : x[i];
    *u++ = !std::isfinite(low) && !std::isfinite(high)
               ? x[i]
               : (std::isfinite(low) ? std::log(x[i] - low) : 0) -
                     (std::isfinite(high) ? std::log(high - x[i]) : 0);
  }
}

double Target::to_parameters(const double* u, double* x) const {
  std::ranges::copy(mode_, x);
  double logarithm = 0;
  for (const std::size_t i : free_) {
    const double low = lower_[i], high = upper_[i], own = *u++;
    if (std::isfinite(low) && std::isfinite(high)) {
      const double odds = std::exp(-std::abs(own)), distance = (high - low) * odds / (1 + odds);
      x[i] = own < 0 ? low + distance : high - distance;
      logarithm -= std::abs(own) + 2 * std::log1p(odds);
    } else if (std::isfinite(low) || std::isfinite(high)) {
      const double outward = std::isfinite(low) ? own : -own;
      x[i] = std::isfinite(low) ? low + std::exp(outward) : high - std::exp(outward);
      logarithm += outward;
    } else {
      x[i] = own;
    }
  }
  return logarithm;
}

// Under the prior 1 / sigma, an unknown spread integrates out to a power of the rss.
void Target::log_densities(std::span<const double> x, std::span<double> densities) {
  const Function& model = *range_.batch.function;
  const bool is_absolute = has_absolute_errors(range_.options);
  const auto run = [&](LaneEvaluator& evaluator, const auto& visit) {
    for (std::size_t first = 0; first < densities.size(); first += evaluator.lanes()) {
      const std::size_t count = std::min(evaluator.lanes(), densities.size() - first);
      for (std::size_t lane = 0; lane < count; ++lane) {
        for (std::size_t i = 0; i < n_; ++i) evaluator.cells(lane)[i] = x[(first + lane) * n_ + i];
      }
      evaluator.run();
      for (std::size_t lane = 0; lane < count; ++lane) visit(first + lane, evaluator.cells(lane));
    }
  };
  run(evaluator_, [&](std::size_t k, auto cells) {
    const double value = cells[evaluator_.frame().value()];
    double density = is_absolute ? -value : -points_ / 2 * std::log(value);
    if (model.has_hidden_spread) density -= std::log(cells[n_ - 1]);
    const bool is_inside = std::ranges::all_of(
        free_, [&](std::size_t i) { return cells[i] >= lower_[i] && cells[i] <= upper_[i]; });
    densities[k] = is_inside && std::isfinite(density) ? density : -HUGE_VAL;
  });
  if (!gaps_) return;
  run(*gaps_, [&](std::size_t k, auto cells) {
    for (std::size_t j = 0; j < model.constraints.size(); ++j) {
      if (!is_slack(model.constraints[j].relation, cells[gaps_->frame().extra() + j]))
        densities[k] = -HUGE_VAL;
    }
  });
}

}  // namespace superlin::detail
