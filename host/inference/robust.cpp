#include "inference/robust.hpp"

#include <array>
#include <cmath>
#include <numbers>

#include "inference/errors.hpp"
#include "model/structure.hpp"

namespace superlin::detail {
namespace {

/// The sums of ScatterSum, and the cost and the number of points.
struct Scatter {
  std::array<double, kScatterSums> sums{};
  double cost = 0, points = 0;

  void operator+=(const Scatter& other) {
    for (int k = 0; k < kScatterSums; ++k) sums[k] += other.sums[k];
    cost += other.cost;
    points += other.points;
  }
};

/// The means of psi^2 and of the bend under standard normal noise.
std::pair<double, double> normal_means(const LossShape& shape) {
  constexpr double kStep = 1e-3;
  constexpr int kSteps = 8000;
  Graph graph;
  const auto terms = scatter_terms(
      graph, {graph.leaf(Op::variable, 0), graph.constant(0), graph.constant(1)}, shape);
  const Part psi_square(graph, terms[kPsiSquares]), bend(graph, terms[kBends]);
  std::vector<double> scratch;
  std::pair<double, double> means;
  // Steps grow with the residual, to resolve a small scale of the loss.
  for (int k = 0; k < kSteps; ++k) {
    const double u = (k + 0.5) * kStep, r = u * u / 8,
                 mass = std::exp(-r * r / 2) * std::numbers::inv_sqrtpi * std::numbers::sqrt2 * u /
                        4 * kStep;
    means.first += mass * psi_square(&r, nullptr, scratch);
    means.second += mass * bend(&r, nullptr, scratch);
  }
  return means;
}

/// The variance that least squares would need to scatter as the estimates do, and the mean bend.
std::pair<double, double> huber_variance(const Scatter& found, double dof) {
  const double m = found.points, bend = found.sums[kBends] / m,
               spread = found.sums[kBendSquares] / m - bend * bend,
               correction = 1 + (m - dof) / m * spread / (bend * bend);
  return {correction * correction * found.sums[kPsiSquares] / dof / (bend * bend), bend};
}

/// The same with sigma taken at its word: all but the far points count as expected.
std::pair<double, double> absolute_variance(const Scatter& found,
                                            std::pair<double, double> normal) {
  const double m = found.points, near = m - found.sums[kFarPoints],
               bend = (near * normal.second + found.sums[kFarBends]) / m;
  return {(near * normal.first + found.sums[kFarPsiSquares]) / m / (bend * bend), bend};
}

std::vector<Scatter> measure_scatter(const FitRange& range, const FitResult& result) {
  Recipe recipe = range.batch.recipe;
  recipe.variant = Variant::scatter;
  const auto prepared = prepare(*range.batch.function, recipe);
  const Frame& frame = prepared->program.frame;
  std::vector<Scatter> found(range.count);
  range.evaluate(prepared, result.parameters, [&](std::size_t k, auto cells, std::size_t points) {
    if (std::isnan(result.rss[k])) return;
    for (int sum = 0; sum < kScatterSums; ++sum) found[k].sums[sum] = cells[frame.extra() + sum];
    found[k].cost = 2 * cells[frame.value()];
    found[k].points = static_cast<double>(points);
  });
  if (!result.global) return found;
  Scatter all;
  for (const Scatter& own : found) all += own;
  return std::vector(range.count, all);
}

}  // namespace

// Huber scales the inverse of J^T J. The matrix here is J^T W J over the mean weight, which has the
// same expectation, and knows which of the points that matter most were discounted.
std::vector<double> rescale_robust_errors(const FitRange& range, FitResult& result) {
  const bool is_absolute = range.options.absolute_sigma;
  const auto normal = is_absolute ? normal_means({range.options.loss, range.options.loss_scale})
                                  : std::pair<double, double>();
  const std::vector<Scatter> scatter = measure_scatter(range, result);
  std::vector<double> in_profile(range.count);
  result.robust_variance.assign(range.count, std::nan(""));
  for (std::size_t k = 0; k < range.count; ++k) {
    const Scatter& found = scatter[k];
    if (std::isnan(result.rss[k])) continue;
    const auto dof = static_cast<double>(result.global ? result.global->dof : result.dof[k]);
    const auto [variance, bend] =
        is_absolute ? absolute_variance(found, normal) : huber_variance(found, dof);
    result.robust_variance[k] = bend > 0 ? variance : std::nan("");
    in_profile[k] = result.robust_variance[k] * bend;
    if (found.cost == 0 && !is_absolute) continue;
    const double factor = result.robust_variance[k] * found.sums[kWeights] / found.points /
                          (is_absolute ? 1 : found.cost / dof);
    scale_errors(result, k, factor);
  }
  return in_profile;
}

}  // namespace superlin::detail
