#include <algorithm>

#include "fit/statistics/statistics.hpp"

namespace superlin::detail {
namespace {

/// The rss of the best constant, for each fit.
std::vector<double> total_squares(const Stage& stage) {
  const Function& model = *stage.batch.function;
  const auto level = model.programs.get<Function>("level", [&] {
    auto function = model.copy();
    function->root = function->graph.leaf(Op::variable, 0);
    function->model_callback.reset();
    return function;
  });
  Batch batch = stage.batch;
  batch.function = level.get();
  batch.prepared = prepare(*level, {});
  const Stage flat{batch, stage.options, stage.waves, stage.first, stage.count};
  const Frame& frame = batch.program().frame;
  std::vector<double> means(stage.count * stage.n()), squares(stage.count);
  flat.evaluate(std::vector(means), [&](std::size_t k, auto cells, std::size_t) {
    means[k * stage.n()] = -cells[frame.gradient()] / cells[frame.hessian()];
  });
  flat.evaluate(means, [&](std::size_t k, auto cells, std::size_t) {
    squares[k] = cells[frame.magnitude()];
  });
  return squares;
}

}  // namespace

void add_goodness(const Stage& stage, FitResult& result) {
  const std::size_t n = stage.n();
  const double missing = std::nan("");
  Statistics& found = result.statistics;
  for (auto* column : {&found.cost, &found.reduced_chi2, &found.r_squared, &found.aic, &found.bic})
    column->assign(stage.count, missing);
  found.at_bound.assign(stage.count * n, 0);
  found.correlation.assign(stage.count * n * n, missing);
  const std::vector<double> totals = total_squares(stage);
  stage.evaluate(result.parameters, [&](std::size_t k, auto cells, std::size_t usable) {
    const double rss = result.rss[k], points = static_cast<double>(usable),
                 dof = static_cast<double>(result.dof[k]);
    if (std::isnan(rss)) return;
    found.cost[k] = 2 * cells[stage.batch.program().frame.value()];
    if (dof > 0)
      found.reduced_chi2[k] = (stage.options.loss == Loss::poisson ? found.cost[k] : rss) / dof;
    found.r_squared[k] = 1 - rss / totals[k];
    found.aic[k] = points * std::log(rss / points) + 2 * (points - dof);
    found.bic[k] = points * std::log(rss / points) + std::log(points) * (points - dof);
    const double* errors = &result.standard_errors[k * n];
    for (std::size_t i = 0; i < n; ++i) {
      found.at_bound[k * n + i] =
          !stage.is_fixed(k, i) && stage.is_on_bound(k, i, result.parameters[k * n + i]) ? 1 : 0;
      for (std::size_t j = 0; j < n; ++j) {
        const std::size_t at = (k * n + i) * n + j;
        found.correlation[at] =
            i == j && errors[i] > 0
                ? 1
                : std::clamp(result.covariance[at] / errors[i] / errors[j], -1.0, 1.0);
      }
    }
  });
}

}  // namespace superlin::detail
