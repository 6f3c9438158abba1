#include "inference/goodness.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

#include "engine/load.hpp"
#include "model/distributions/families.hpp"
#include "program/readings.hpp"

namespace superlin::detail {
namespace {

/// The rss of the best constant, for each fit.
std::vector<double> total_squares(const FitRange& range) {
  const Function& model = *range.batch.function;
  if (range.options.loss == Loss::likelihood) return std::vector(range.count, std::nan(""));
  const auto level = model.programs.get<Function>("level", [&] {
    auto function = model.copy();
    function->root = function->graph.leaf(Op::variable, 0);
    function->model_callback.reset();
    function->stages.reset();
    return function;
  });
  Batch batch = range.batch;
  batch.function = level.get();
  batch.prepared = prepare(*level, {});
  Runner runner(batch, range.runner);
  const FitRange flat{batch, range.options, runner, range.first, range.count};
  const Frame& frame = batch.program().frame;
  std::vector<double> means(range.count * range.n()), squares(range.count);
  flat.evaluate(batch.prepared, std::vector(means), [&](std::size_t k, auto cells, std::size_t) {
    means[k * range.n()] = -cells[frame.gradient()] / cells[frame.hessian()];
  });
  flat.evaluate(batch.prepared, means, [&](std::size_t k, auto cells, std::size_t) {
    squares[k] = cells[frame.magnitude()];
  });
  return squares;
}

/// The part of the log-likelihood that no parameter changes: for counts that of a model which meets
/// every one, and otherwise the logarithms of the precisions.
double constant_part(const FitRange& range, std::size_t k) {
  const Observations& all = range.batch.observations;
  const std::size_t width = all.columns.size() + 1;
  std::vector<double> rows(all.size(range.first + k) * width);
  const std::size_t points = load_observations(all, range.first + k, rows.data(), 1, false);
  double sum = 0;
  for (std::size_t row = 1; row <= points; ++row) {
    const double count = rows[row * width - 2], precision = rows[row * width - 1];
    int sign = 0;
    sum += range.options.loss != Loss::poisson ? std::log(precision)
           : count > 0 ? count * std::log(count) - count - lgamma_r(count + 1, &sign)
                       : 0;
  }
  return sum;
}

/// The model's own cost, without its priors.
std::vector<double> log_densities(const FitRange& range, const FitResult& result) {
  const Function& model = *range.batch.function;
  const auto of_data = model.programs.get<Function>("without priors", [&] {
    auto function = model.copy();
    std::erase_if(function->distributions, [](const Distribution& own) { return !own.response; });
    return function;
  });
  const auto prepared =
      model.priors > 0 ? prepare(*of_data, range.batch.recipe) : range.batch.prepared;
  std::vector<double> found(range.count);
  range.evaluate(prepared, result.parameters, [&](std::size_t k, auto cells, std::size_t usable) {
    found[k] =
        kDensityCeiling * static_cast<double>(usable) - cells[prepared->program.frame.value()];
  });
  return found;
}

/// An unknown variance has its most likely value, which fits with shared parameters share too.
void add_log_likelihoods(const FitRange& range, const std::vector<double>& points,
                         FitResult& result) {
  Statistics& found = result.statistics;
  found.log_likelihood.assign(range.count, std::nan(""));
  double all_points = 0, total = 0;
  for (const double own : points) all_points += own;
  const bool has_density = range.options.loss == Loss::likelihood &&
                           !robust_loss_of(*range.batch.function, range.options);
  const std::vector<double> densities =
      has_density ? log_densities(range, result) : std::vector<double>();
  for (std::size_t k = 0; k < range.count; ++k) {
    if (std::isnan(result.rss[k])) continue;
    const double variance = range.options.absolute_sigma ? 1
                            : result.global              ? result.global->rss / all_points
                                                         : result.rss[k] / points[k];
    const double twice_negative =
        range.options.loss == Loss::poisson ? found.cost[k]
        : range.options.loss == Loss::squares
            ? result.rss[k] / variance + points[k] * std::log(2 * std::numbers::pi * variance)
            : std::nan("");
    total += found.log_likelihood[k] =
        has_density ? densities[k] : constant_part(range, k) - twice_negative / 2;
  }
  if (!result.global) return;
  const bool has_unknown_spread =
      range.batch.function->has_hidden_spread || !has_absolute_errors(range.options);
  add_likelihood(
      total, all_points,
      all_points - static_cast<double>(result.global->dof) + (has_unknown_spread ? 1 : 0),
      *result.global);
}

void add_information_criteria(const FitRange& range, const std::vector<double>& points,
                              FitResult& result) {
  Statistics& found = result.statistics;
  for (std::size_t k = 0; k < range.count; ++k) {
    const double free = points[k] - static_cast<double>(result.dof[k]),
                 misfit = range.options.loss == Loss::poisson ||
                                  (range.batch.function->states_likelihood &&
                                   !robust_loss_of(*range.batch.function, range.options))
                              ? -2 * found.log_likelihood[k]
                              : points[k] * std::log(result.rss[k] / points[k]);
    found.aic[k] = misfit + 2 * free;
    found.bic[k] = misfit + std::log(points[k]) * free;
  }
}

}  // namespace

void add_correlations(FitResult& result, std::size_t k, std::size_t n) {
  const double* errors = &result.standard_errors[k * n];
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0, at = (k * n + i) * n; j < n; ++j, ++at)
      result.statistics.correlation[at] =
          i == j && errors[i] > 0
              ? 1
              : std::clamp(result.covariance[at] / errors[i] / errors[j], -1.0, 1.0);
  }
}

void add_likelihood(double log_likelihood, double points, double parameters, GlobalFit& global) {
  global.log_likelihood = log_likelihood;
  global.aic = 2 * (parameters - log_likelihood);
  global.bic = std::log(points) * parameters - 2 * log_likelihood;
}

void add_response_parts(const FitRange& range, FitResult& result) {
  const Function& model = *range.batch.function;
  const std::size_t count = model.response_names.size();
  const auto readings = residual_readings(model);
  result.response_rss.assign(range.count * count, 0);
  result.response_points.assign(range.count * count, 0);
  in_parallel(range.count, range.runner.threads(), 256, [&](std::size_t first, std::size_t end) {
    Evaluator evaluator(range.batch, readings, end - first);
    std::array<std::vector<double>, kMostLanes> residuals;
    for (; first < end; first += evaluator.lanes()) {
      const std::size_t lanes = std::min(evaluator.lanes(), end - first);
      for (std::size_t lane = 0; lane < lanes; ++lane) {
        evaluator.load(lane, range.first + first + lane);
        for (std::size_t i = 0; i < range.n(); ++i)
          evaluator.cells(lane)[i] = result.parameters[(first + lane) * range.n() + i];
      }
      evaluator.read_each_point(residuals);
      for (std::size_t lane = 0; lane < lanes; ++lane) {
        for (std::size_t point = 0; point < evaluator.usable(lane); ++point) {
          const auto which = static_cast<std::size_t>(
              evaluator.point(lane, point, model.graph[model.which].index()));
          if (which >= count) continue;
          result.response_rss[(first + lane) * count + which] += std::pow(
              residuals[lane][point] * evaluator.point(lane, point, model.predictors + 1), 2);
          ++result.response_points[(first + lane) * count + which];
        }
      }
    }
  });
}

void add_goodness(const FitRange& range, FitResult& result) {
  const std::size_t n = range.n();
  const double missing = std::nan("");
  Statistics& found = result.statistics;
  for (auto* column : {&found.cost, &found.reduced_chi2, &found.r_squared, &found.aic, &found.bic})
    column->assign(range.count, missing);
  found.at_bound.assign(range.count * n, 0);
  found.correlation.assign(range.count * n * n, missing);
  std::vector<double> points(range.count);
  const std::vector<double> totals = total_squares(range);
  range.evaluate(
      range.batch.prepared, result.parameters, [&](std::size_t k, auto cells, std::size_t usable) {
        const double rss = result.rss[k], dof = static_cast<double>(result.dof[k]);
        if (std::isnan(rss)) return;
        points[k] = static_cast<double>(usable - range.batch.function->priors);
        const double raised = range.options.loss == Loss::likelihood
                                  ? kDensityCeiling * static_cast<double>(usable)
                                  : 0;
        found.cost[k] = 2 * (cells[range.batch.program().frame.value()] - raised);
        if (dof > 0)
          found.reduced_chi2[k] = (range.options.loss == Loss::poisson ? found.cost[k] : rss) / dof;
        found.r_squared[k] = 1 - rss / totals[k];
        for (std::size_t i = 0; i < n; ++i)
          found.at_bound[k * n + i] = range.is_on_bound(k, i, result.parameters[k * n + i]) ? 1 : 0;
        add_correlations(result, k, n);
      });
  found.points.assign(points.begin(), points.end());
  found.has_unknown_spread.assign(
      range.count,
      has_absolute_errors(range.options) && !range.batch.function->has_hidden_spread ? 0 : 1);
  add_log_likelihoods(range, points, result);
  add_information_criteria(range, points, result);
}

}  // namespace superlin::detail
