#include "inference/draws/modes.hpp"

#include <cmath>
#include <numeric>

#include "engine/dispatch/starts.hpp"
#include "inference/errors.hpp"
#include "solve/constraints/constrained.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostModes = 32;
/// A minimum whose log-likelihood is lower by more holds nothing, however wide it is. One that
/// seems to hold under this share of the largest is left out.
constexpr double kLargestDrop = 20, kLeastModeShare = 1e-3;
/// Two modes are apart where each is so many of the other's standard errors away.
constexpr double kLeastDistance = 3;
/// Minima whose log-likelihoods differ by less are copies under a symmetry of the model.
constexpr double kTie = 1e-6;

bool is_within(const Mode& mode, std::span<const double> x) {
  std::vector<double> z(mode.order.size());
  mode.whiten(x.data(), z.data());
  return !(std::inner_product(z.begin(), z.end(), z.begin(), 0.0) >
           kLeastDistance * kLeastDistance);
}

/// A copy counts only where the user looked for it, and not if it merely renames components.
bool is_idle_copy(const Batch& batch, std::size_t fit, std::span<const double> x,
                  std::span<const double> best, const double* errors) {
  bool is_renamed = true;
  for (std::size_t i = 0; i < x.size(); ++i) {
    const core::Range box = batch.starts.box.range(fit, static_cast<int>(i));
    const auto is_same = [&](double value) {
      return std::abs(value - best[i]) <= 0.01 * errors[i];
    };
    if (!is_same(x[i]) &&
        !(std::isfinite(box.high - box.low) && x[i] >= box.low && x[i] <= box.high))
      return true;
    is_renamed = is_renamed && std::ranges::any_of(x, is_same);
  }
  return is_renamed;
}

}  // namespace

Mode::Mode(std::span<const double> x, std::span<const double> root, std::vector<std::size_t> order)
    : x(x.begin(), x.end()),
      order(std::move(order)),
      root(triangular_root(root, x.size(), this->order)) {
  for (std::size_t j = 0; j < this->order.size(); ++j)
    log_volume += std::log(this->root[this->order[j] * x.size() + j]);
}

void Mode::whiten(const double* point, double* z) const {
  for (std::size_t j = 0; j < order.size(); ++j) {
    const double* row = &root[order[j] * x.size()];
    z[j] = (point[order[j]] - x[order[j]] - std::inner_product(row, row + j, z, 0.0)) / row[j];
  }
}

void Mode::add(const double* z, std::size_t first, std::size_t end, double* point) const {
  for (const std::size_t i : order)
    point[i] += std::inner_product(z + first, z + end, root.data() + i * x.size() + first, 0.0);
}

Mode mode_at_estimate(const FitRange& range, const FitResult& result, std::size_t k) {
  const std::size_t n = range.n();
  std::vector<std::size_t> order = shared_parameters(*range.batch.function, range.options);
  for (std::size_t i = 0; i < n; ++i) {
    if (std::ranges::count(order, i) == 0) order.push_back(i);
  }
  std::erase_if(order, [&](std::size_t i) { return !(result.standard_errors[k * n + i] > 0); });
  return {{&result.parameters[k * n], n}, Propagator(result, n).root_of(k), std::move(order)};
}

std::vector<Mode> find_modes(const FitRange& range, const FitResult& result, std::size_t k) {
  std::vector modes{mode_at_estimate(range, result, k)};
  const Batch& batch = range.batch;
  const std::size_t n = range.n(), fit = range.first + k;
  SubBatch minima;
  minima.add(fit, modes[0].x);
  FitStartDrawer drawer(batch);
  std::vector<double> start(n);
  for (std::size_t problem = fit * batch.group(); problem < (fit + 1) * batch.group(); ++problem) {
    drawer.draw(problem, 0, start.data());
    minima.add(fit, start);
  }
  solve_constrained(range.runner, minima);
  const bool is_absolute = has_absolute_errors(range.options);
  const auto dof = static_cast<double>(result.dof[k]);
  const auto prepared = Factor::program_for_errors(batch, false);
  Factor factor(batch);
  for (std::size_t at = 1; at < minima.size() && minima.converged(0); ++at) {
    const std::span x(&minima.x[at * n], n);
    const double drop = is_absolute ? minima.value[at] - minima.value[0]
                                    : (dof + static_cast<double>(modes[0].order.size())) / 2 *
                                          std::log(minima.value[at] / minima.value[0]);
    if (!minima.converged(at) || !(drop < kLargestDrop) ||
        std::ranges::any_of(modes, [&](const Mode& known) { return is_within(known, x); }) ||
        (drop < kTie && is_idle_copy(batch, fit, x, modes[0].x, &result.standard_errors[k * n])))
      continue;
    FitRange{batch, range.options, range.runner, fit, 1}.evaluate(
        prepared, {x.begin(), x.end()}, [&](std::size_t, auto cells, std::size_t points) {
          factor.assign_roles({fit, x.data(), true}, prepared->program, cells);
          factor.compute({fit, x.data(), true}, prepared->program, cells, points);
        });
    for (double& entry : factor.inverse)
      entry *= is_absolute ? 1 : std::sqrt(2 * minima.value[at] / dof);
    Mode mode(x, factor.inverse, modes[0].order);
    mode.share = std::exp(mode.log_volume - modes[0].log_volume - drop);
    if (std::isfinite(mode.share) && mode.share > kLeastModeShare && !is_within(mode, modes[0].x))
      modes.push_back(std::move(mode));
  }
  std::sort(modes.begin() + 1, modes.end(),
            [](const Mode& a, const Mode& b) { return a.share > b.share; });
  if (modes.size() > kMostModes) modes.erase(modes.begin() + kMostModes, modes.end());
  double total = 0;
  for (const Mode& mode : modes) total += mode.share;
  // The shares are rough, so a part of the proposals goes to all modes alike.
  for (Mode& mode : modes)
    mode.share = 0.8 * mode.share / total + 0.2 / static_cast<double>(modes.size());
  return modes;
}

}  // namespace superlin::detail
