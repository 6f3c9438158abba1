#include "inference/propagation.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "inference/draws/sample.hpp"
#include "inference/errors.hpp"
#include "inference/predictor.hpp"
#include "inference/quantiles.hpp"
#include "program/readings.hpp"

namespace superlin {
namespace detail {
namespace {

/// The variance of a new measurement whose sigma is 1.
double point_variance(const FitResult& result, std::size_t k, const FitOptions& options) {
  if (options.absolute_sigma) return 1;
  if (!result.robust_variance.empty()) return result.robust_variance[k];
  return result.global ? result.global->rss / static_cast<double>(result.global->dof)
                       : result.rss[k] / static_cast<double>(result.dof[k]);
}

/// Appends a place's bands. `noise` is a new point's variance there.
void add_place(double value, double error, double noise, double reach, bool is_positive,
               Bands& bands) {
  const double narrow = reach * error, wide = reach * std::sqrt(error * error + noise);
  bands.fit.push_back(value);
  bands.confidence_low.push_back(value - narrow);
  bands.confidence_high.push_back(value + narrow);
  bands.prediction_low.push_back(is_positive ? std::max(value - wide, 0.0) : value - wide);
  bands.prediction_high.push_back(value + wide);
}

Bands bands_of_responses(const Function& model, const FitResult& result,
                         const std::vector<Numbers>& x, FitOptions options,
                         std::span<const double> sigma, std::size_t first, std::size_t count) {
  std::vector<std::span<const double>> columns;
  for (const Numbers& column : x) columns.push_back(column.view());
  Predictor predictor(model, columns, options.ode_tolerance);
  const std::size_t n = model.variables.size(), responses = model.response_names.size(),
                    rows = predictor.rows();
  const auto equations = static_cast<std::size_t>(
      std::ranges::count(model.distributions, Family::equation, &Distribution::family));
  options.absolute_sigma = options.absolute_sigma || equations == 0;
  Quantiles quantiles(options);
  Propagator propagator(result, n);
  std::vector<std::size_t> by(n);
  std::iota(by.begin(), by.end(), 0);
  std::vector<double> slopes(n);
  Bands bands;
  for (std::size_t k = first; k < first + count; ++k) {
    predictor.run(&result.parameters[k * n]);
    // The rss of several families is no measure of the equations' own spread.
    const double spread = equations == responses || options.absolute_sigma
                              ? point_variance(result, k, options)
                              : std::nan("");
    for (std::size_t at = 0; at < responses * rows; ++at) {
      const std::size_t response = at / rows, row = at % rows;
      const Family family = model.distributions[response].family;
      const bool counts = family == Family::equation && options.loss == Loss::poisson;
      for (const std::size_t i : by)
        slopes[i] = predictor.of_response(response, Predictor::kCentre, row, i);
      const double value = predictor.of_response(response, Predictor::kCentre, row);
      const double own = sigma.empty() ? 1 : sigma[((k - first) * rows + row) % sigma.size()];
      const double noise = counts ? value
                           : family == Family::equation
                               ? own * own * spread
                               : predictor.of_response(response, Predictor::kVariance, row);
      add_place(value, propagator.error_of(k, {slopes.data(), 1}, by), noise,
                quantiles.of(result, k), counts || family >= Family::poisson, bands);
      for (auto* band : {&bands.fit, &bands.confidence_low, &bands.confidence_high,
                         &bands.prediction_low, &bands.prediction_high})
        band->back() = family == Family::lognormal ? std::exp(band->back()) : band->back();
    }
  }
  return bands;
}

Bands linear_bands(const Function& model, const FitResult& result, const std::vector<Numbers>& x,
                   const FitOptions& options, std::span<const double> sigma, std::size_t first,
                   std::size_t count) {
  if (!model.distributions.empty())
    return bands_of_responses(model, result, x, options, sigma, first, count);
  const std::size_t n = model.variables.size(), points = x.empty() ? 1 : x[0].view().size();
  // The predictors become constants, so that each lane can take a point of any fit.
  const auto function = model.programs.get<Function>("at a point", [&] {
    auto own = std::make_shared<Function>();
    own->root = own->graph.import(model.graph, model.root, [&](const Node& leaf) {
      if (leaf.op == Op::column && leaf.index() == static_cast<int>(model.predictors))
        refuse("the model's right side uses the response, so it predicts nothing");
      return own->graph.leaf(leaf.op == Op::column ? Op::problem_constant : leaf.op, leaf.index());
    });
    own->variables = model.variables;
    own->constants = model.predictors;
    return own;
  });
  const auto readings = function->programs.get<Readings>("readings", [&] {
    return std::make_shared<Readings>(compile_readings(*function, {&function->root, 1}));
  });
  std::vector<std::size_t> by;
  for (const Readings::Slope& slope : readings->slopes) by.push_back(slope.by);
  std::vector<double> rows;
  for (std::size_t point = 0; point < points; ++point) {
    for (const Numbers& column : x) rows.push_back(column.view()[point]);
  }
  Batch batch = bare_batch(*function);
  batch.constants = {rows.data(), x.size()};

  require_memory(40 * static_cast<double>(count) * static_cast<double>(points), "the bands");
  Bands bands;
  Quantiles quantiles(options);
  Propagator propagator(result, n);
  LaneEvaluator evaluator(batch, readings->prepared, count * points);
  evaluator.for_each(
      0, count * points, [&](std::size_t j) { return j % points; },
      [&](std::size_t j) { return &result.parameters[(first + j / points) * n]; },
      [&](std::size_t j, auto cells) {
        const std::size_t k = first + j / points;
        const auto read = cells + evaluator.frame().extra();
        const double value = read[0], error = propagator.error_of(k, read + 1, by),
                     reach = quantiles.of(result, k);
        const double own = sigma.empty() ? 1 : sigma[j % sigma.size()];
        const double noise =
            options.loss == Loss::poisson ? value : own * own * point_variance(result, k, options);
        add_place(value, error, noise, reach, options.loss == Loss::poisson, bands);
      });
  return bands;
}

/// The curve of each of a fit's kept draws, one after another.
std::vector<double> drawn_curves(const Function& model, const FitResult& result,
                                 const std::vector<Numbers>& x, const FitOptions& options,
                                 std::size_t fit) {
  const std::size_t n = model.variables.size(),
                    count = result.draws.kept.size() / result.dof.size() / n;
  FitResult drawn;
  for (std::size_t at = fit * count * n; at < (fit + 1) * count * n; at += n) {
    const double* draw = &result.draws.kept[at];
    if (!std::isnan(draw[0])) drawn.parameters.insert(drawn.parameters.end(), draw, draw + n);
  }
  const std::size_t usable = drawn.parameters.size() / n;
  if (usable == 0) return {};
  drawn.covariance.resize(usable * n * n), drawn.rss.resize(usable), drawn.dof.assign(usable, 1);
  return linear_bands(model, drawn, x, options, {}, 0, usable).fit;
}

/// The confidence band becomes the curves' quantiles. A new point's noise is added to each side of
/// it in squares, as it was to the linear band.
void take_quantiles(const std::vector<double>& curves, double confidence, std::size_t first,
                    std::size_t places, Bands& bands) {
  std::vector<double> values;
  for (std::size_t place = 0, at = first; place < places; ++place, ++at) {
    values.clear();
    for (std::size_t j = place; j < curves.size(); j += places) values.push_back(curves[j]);
    const bool is_known =
        !values.empty() && std::ranges::none_of(values, [](double v) { return std::isnan(v); });
    const auto replace = [&, fit = bands.fit[at]](double side, double& narrow, double& wide) {
      const double noise =
          std::max((wide - fit) * (wide - fit) - (narrow - fit) * (narrow - fit), 0.0);
      const bool is_floored = wide == 0;
      narrow = is_known ? quantile_of(values, (1 + side * confidence) / 2) : std::nan("");
      if (!is_floored && !std::isnan(wide))
        wide = fit + side * std::sqrt((narrow - fit) * (narrow - fit) + noise);
    };
    replace(-1, bands.confidence_low[at], bands.prediction_low[at]);
    replace(1, bands.confidence_high[at], bands.prediction_high[at]);
  }
}

}  // namespace

std::vector<std::size_t> parameters_of(const Objective& quantity, const Function& model) {
  const Function& function = FunctionAccess::of(quantity);
  if (function.callback || function.constants > 0 || !function.constraints.empty())
    refuse("a derived quantity is a formula or a lambda of the parameters alone");
  std::vector<std::size_t> found;
  const bool by_position =
      function.variables.size() + (model.has_hidden_spread ? 1 : 0) == model.variables.size() &&
      function.variables[0] == "x[0]";
  for (const std::string& name : function.variables)
    found.push_back(by_position ? found.size() : model.index_of(name, "a derived quantity"));
  return found;
}

void add_derived(const FitRange& range, FitResult& result) {
  const std::size_t n = range.n(), count = range.options.derive.size();
  result.derived.resize(range.count * count);
  result.derived_errors.resize(range.count * count);
  for (std::size_t d = 0; d < count; ++d) {
    const Function& function = FunctionAccess::of(range.options.derive[d]);
    const std::vector<std::size_t> parameters =
        parameters_of(range.options.derive[d], *range.batch.function);
    const Readings readings = compile_readings(function, {&function.root, 1});
    std::vector<std::size_t> by;
    for (const Readings::Slope& slope : readings.slopes) by.push_back(parameters[slope.by]);
    const Batch batch = bare_batch(function);
    LaneEvaluator evaluator(batch, readings.prepared, range.count);
    Propagator propagator(result, n);
    std::vector<double> x(parameters.size());
    const auto x_of = [&](std::size_t k) {
      for (std::size_t i = 0; i < x.size(); ++i) x[i] = result.parameters[k * n + parameters[i]];
      return x.data();
    };
    evaluator.for_each(0, range.count, std::identity(), x_of, [&](std::size_t k, auto cells) {
      const auto read = cells + evaluator.frame().extra();
      result.derived[k * count + d] = read[0];
      result.derived_errors[k * count + d] =
          std::isfinite(read[0]) ? propagator.error_of(k, read + 1, by) : std::nan("");
    });
  }
}

Bands bands_of(const Function& model, const FitResult& result, const std::vector<Numbers>& x,
               const FitOptions& options, std::span<const double> sigma, std::size_t first,
               std::size_t count) {
  Bands bands = linear_bands(model, result, x, options, sigma, first, count);
  for (std::size_t k = 0; k < count && !result.draws.kept.empty(); ++k) {
    const std::size_t places = bands.fit.size() / count;
    take_quantiles(drawn_curves(model, result, x, options, first + k), options.confidence,
                   k * places, places, bands);
  }
  return bands;
}

}  // namespace detail

Bands bands(const Model& model, const FitResult& result, const std::vector<Numbers>& x,
            const FitOptions& options, const Numbers& sigma) {
  using detail::refuse;
  const detail::Function& function = detail::FunctionAccess::of(model);
  const std::size_t fits = result.dof.size(), n = function.variables.size(),
                    points = x.empty() ? 1 : x[0].view().size(), sigmas = sigma.view().size();
  if (function.model_callback) refuse("the model is a callback, which knows only its own x");
  if (x.size() != function.predictors)
    refuse("x has {} columns, and the model {} predictors", x.size(), function.predictors);
  if (std::ranges::any_of(x, [&](const Numbers& column) { return column.view().size() != points; }))
    refuse("the columns of x differ in length");
  if (result.covariance.size() != fits * n * n || result.parameters.size() != fits * n ||
      result.rss.size() != fits ||
      result.draws.kept.size() % std::max<std::size_t>(fits * n, 1) != 0 ||
      (!result.covariance_root.empty() && result.covariance_root.size() != fits * n * n) ||
      (!result.robust_variance.empty() && result.robust_variance.size() != fits))
    refuse("bands need this model's results on the host, with their covariances");
  if (sigmas > 1 && sigmas != points && sigmas != fits * points)
    refuse("sigma has {} numbers: it needs one, one for each point, or those of each fit", sigmas);
  if (!(options.confidence > 0 && options.confidence < 1))
    refuse("confidence = {}: it must be between 0 and 1, as 0.95 is", options.confidence);
  return detail::bands_of(function, result, x, options, sigma.view(), 0, fits);
}

}  // namespace superlin
