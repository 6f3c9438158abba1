#include "solve/guess/doubt.hpp"

#include <algorithm>
#include <array>
#include <utility>

#include "base/parallel.hpp"
#include "program/readings.hpp"
#include "solve/guess/candidates.hpp"

namespace superlin::detail {
namespace {

/// Neighbouring residuals that agree by so many standard deviations show a misfit: the first
/// perhaps, and the second, which chance seldom reaches, surely. Too few points cannot show one,
/// and there the residuals must be small beside the response's spread.
constexpr double kSuspicious = 2.4, kDamning = 3.5, kFewPoints = 25, kUnexplained = 0.02;
/// With enough points, a model that leaves this share of the spread may have missed a narrow
/// feature.
constexpr double kMostlyUnexplained = 0.5;

/// `order` has the usable points along the predictor, and `y` gives their responses.
Doubt doubt_from_residuals(const Function& model, std::span<const std::size_t> order,
                           const std::vector<double>& residuals, const auto& y, bool is_converged) {
  const auto count = static_cast<double>(order.size());
  double together = 0, variance = 0, squares = 0, last = 0, sum = 0, spread = 0;
  for (const std::size_t row : order) {
    const double residual = residuals[row], product = residual * std::exchange(last, residual);
    together += product;
    variance += product * product;
    squares += residual * residual;
    sum += y(row) - y(0);
    spread += (y(row) - y(0)) * (y(row) - y(0));
  }
  const double deviation = std::max(std::sqrt(variance), squares / std::sqrt(count));
  if (!(together < kDamning * deviation)) return Doubt::misfit;
  const bool is_short = count < kFewPoints;
  const double allowed = is_short && !model.is_opaque() ? kUnexplained : kMostlyUnexplained;
  if (!(squares / (spread - sum * sum / count) < allowed) ||
      order.size() < model.variables.size() + 3 || (is_short && !is_converged))
    return Doubt::untested;
  return together < kSuspicious * deviation && is_converged ? Doubt::none : Doubt::slight;
}

}  // namespace

std::vector<Doubt> doubts_about(const Runner& runner, BestGuesses& best,
                                std::span<const std::size_t> fits) {
  const Batch& batch = runner.batch();
  const Function& model = *batch.function;
  std::vector<Doubt> doubts(fits.size(), Doubt::misfit);
  if (fits.empty() || batch.recipe.loss == Loss::likelihood) return doubts;
  const auto readings = residual_readings(model);
  runner.count_evaluations(fits.size());
  in_parallel(fits.size(), runner.threads(), 256, [&](std::size_t first, std::size_t end) {
    if (first == end) return;
    Evaluator evaluator(batch, readings, end - first);
    std::array<std::vector<double>, kMostLanes> residuals;
    std::vector<std::size_t> order;
    for (const std::size_t lanes = evaluator.lanes(); first < end; first += lanes) {
      const std::size_t count = std::min(lanes, end - first);
      for (std::size_t lane = 0; lane < count; ++lane) {
        evaluator.load(lane, fits[first + lane]);
        for (int i = 0; i < batch.spec.n; ++i)
          evaluator.cells(lane)[i] = best.x(fits[first + lane])[i];
      }
      evaluator.read_each_point(residuals);
      for (std::size_t lane = 0; lane < count; ++lane) {
        const std::size_t fit = fits[first + lane];
        if (evaluator.usable(lane) == 0 ||
            best.value(fit) <= BestGuesses::kExact * best.tally(fit).squares) {
          doubts[first + lane] = Doubt::none;
        } else if (std::isfinite(best.value(fit))) {
          order_points(evaluator, lane, order);
          const auto y = [&](std::size_t row) {
            return evaluator.point(lane, row, model.predictors);
          };
          doubts[first + lane] =
              doubt_from_residuals(model, order, residuals[lane], y, best.is_converged(fit));
        }
      }
    }
  });
  return doubts;
}

}  // namespace superlin::detail
