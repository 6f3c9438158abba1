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
#include "inference/spreads.hpp"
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

/// A fit's curve at one place, and what a new measurement there is drawn from.
struct CurvePoint {
  std::size_t fit, response, row;
  double value, error;
  Family family;
  Arguments arguments;
};
using VisitCurve = std::function<void(const CurvePoint&)>;

void visit_responses(const Function& model, const FitResult& result, const std::vector<Numbers>& x,
                     const FitOptions& options, std::size_t first, std::size_t count,
                     const VisitCurve& visit) {
  std::vector<std::span<const double>> columns;
  for (const Numbers& column : x) columns.push_back(column.view());
  Predictor predictor(model, columns, options.ode_tolerance, true);
  const std::size_t n = model.variables.size(), rows = predictor.rows();
  Propagator propagator(result, n);
  std::vector<std::size_t> by(n);
  std::iota(by.begin(), by.end(), 0);
  std::vector<double> slopes(n);
  for (std::size_t k = first; k < first + count; ++k) {
    predictor.run(&result.parameters[k * n]);
    for (std::size_t at = 0; at < model.response_names.size() * rows; ++at) {
      const std::size_t response = at / rows, row = at % rows;
      for (const std::size_t i : by)
        slopes[i] = predictor.of_response(response, Predictor::kCentre, row, i);
      const auto argument = [&](std::size_t j) {
        return predictor.of_response(response, Predictor::kArguments + j, row);
      };
      visit({k,
             response,
             row,
             predictor.of_response(response, Predictor::kCentre, row),
             propagator.error_of(k, {slopes.data(), 1}, by),
             model.distributions[response].family,
             {argument(0), argument(1), argument(2)}});
    }
  }
}

/// Fit after fit, and response after response.
void visit_curves(const Function& model, const FitResult& result, const std::vector<Numbers>& x,
                  const FitOptions& options, std::size_t first, std::size_t count,
                  const VisitCurve& visit) {
  if (!model.distributions.empty())
    return visit_responses(model, result, x, options, first, count, visit);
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

  Propagator propagator(result, n);
  Evaluator evaluator(batch, readings->prepared, count * points);
  evaluator.for_each(
      0, count * points, [&](std::size_t j) { return j % points; },
      [&](std::size_t j) { return &result.parameters[(first + j / points) * n]; },
      [&](std::size_t j, auto cells) {
        const std::size_t k = first + j / points;
        const auto read = cells + evaluator.frame().extra();
        visit({k,
               0,
               j % points,
               read[0],
               propagator.error_of(k, read + 1, by),
               Family::equation,
               {read[0]}});
      });
}

/// For each place, its value on the curve of each of a fit's kept draws.
std::vector<std::vector<double>> drawn_curves(const Function& model, const FitResult& result,
                                              const std::vector<Numbers>& x,
                                              const FitOptions& options, std::size_t fit,
                                              std::size_t rows, std::size_t stride) {
  const std::size_t n = model.variables.size(),
                    count = result.draws.kept.size() / result.dof.size() / n;
  FitResult drawn;
  for (std::size_t at = fit * count * n; at < (fit + 1) * count * n; at += stride * n) {
    const double* draw = &result.draws.kept[at];
    if (!std::isnan(draw[0])) drawn.parameters.insert(drawn.parameters.end(), draw, draw + n);
  }
  drawn.covariance.resize(drawn.parameters.size() * n);
  std::vector<std::vector<double>> values(model.response_names.size() * rows);
  if (!drawn.parameters.empty())
    visit_curves(model, drawn, x, options, 0, drawn.parameters.size() / n,
                 [&](const CurvePoint& point) {
                   values[point.response * rows + point.row].push_back(point.value);
                 });
  return values;
}

/// Appends a place's bands. The confidence band is from `low` to `high`, and a new measurement from
/// the fitted curve lies between `least` and `most`. On each side the two add in squares.
void add_place(const CurvePoint& point, double low, double high, double least, double most,
               Bands& bands) {
  // A magnitude's noise floor can lie wholly above its curve.
  const double centre = core::clamped(point.value, least, most);
  least = centre - std::hypot(centre - least, point.value - low);
  most = centre + std::hypot(most - centre, high - point.value);
  if (point.family >= Family::poisson) least = std::max(least, 0.0);
  if (point.family == Family::binomial) most = std::min(most, point.arguments[0]);
  const auto add = [&](std::vector<double>& band, double value) {
    band.push_back(point.family == Family::lognormal ? std::exp(value) : value);
  };
  add(bands.fit, point.value), add(bands.confidence_low, low), add(bands.confidence_high, high);
  add(bands.prediction_low, least), add(bands.prediction_high, most);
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
    Evaluator evaluator(batch, readings.prepared, range.count);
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
               std::size_t count, std::size_t draw_stride) {
  const std::size_t responses = model.response_names.size(),
                    rows = x.empty() ? 1 : x[0].view().size();
  require_memory(40 * static_cast<double>(count * responses) * static_cast<double>(rows),
                 "the bands");
  const std::size_t equations =
      model.distributions.empty()
          ? 1
          : std::ranges::count(model.distributions, Family::equation, &Distribution::family);
  FitOptions own = options;
  own.absolute_sigma = options.absolute_sigma || equations == 0 || model.effects;
  Quantiles quantiles(own);
  const double tail = (1 - options.confidence) / 2;
  std::vector<double> variances;
  std::vector<std::vector<double>> drawn;
  Bands bands;
  visit_curves(model, result, x, options, first, count, [&](CurvePoint point) {
    const std::size_t k = point.fit, place = point.response * rows + point.row;
    if (place == 0 && !result.draws.kept.empty())
      drawn = drawn_curves(model, result, x, options, k, rows, draw_stride);
    if (place == 0 && (k == first || !result.global) && !own.absolute_sigma &&
        result.robust_variance.empty())
      variances = differing_variances(result, k);
    const double reach = quantiles.of(result, k);
    double low = point.value - reach * point.error, high = point.value + reach * point.error;
    if (!drawn.empty()) {
      std::vector<double>& values = drawn[place];
      const bool is_known =
          !values.empty() && !std::isnan(std::reduce(values.begin(), values.end()));
      low = is_known ? quantile_of(values, tail) : std::nan("");
      high = is_known ? quantile_of(values, 1 - tail) : std::nan("");
    }
    // The population's values are one fit, and a new subject's point has its effects too.
    if (model.effects && result.rss.size() == 1)
      return add_place(point, low, high, std::nan(""), std::nan(""), bands);
    if (point.family == Family::equation && options.loss == Loss::poisson)
      point.family = Family::poisson;
    if (point.family > Family::lognormal)
      return add_place(point, low, high, family_quantile(point.family, point.arguments, tail),
                       family_quantile(point.family, point.arguments, 1 - tail), bands);
    // The rss of several families is no measure of the equations' own spread.
    const double variance =
        model.effects && point.family == Family::equation
            ? std::pow(result.parameters[k * model.variables.size() +
                                         model.effects->residual_sds.at(point.response)],
                       2)
        : !variances.empty()                           ? variances[point.response]
        : equations == responses || own.absolute_sigma ? point_variance(result, k, own)
                                                       : std::nan("");
    const double sd =
        point.family != Family::equation
            ? point.arguments[1]
            : std::sqrt(variance) *
                  (sigma.empty() ? 1 : sigma[((k - first) * rows + point.row) % sigma.size()]);
    add_place(point, low, high, point.value - reach * sd, point.value + reach * sd, bands);
  });
  return bands;
}

void require_bands(const Function& function, const FitResult& result, const FitOptions& options) {
  const std::size_t fits = result.dof.size(), n = function.variables.size();
  if (result.covariance.size() != fits * n * n || result.parameters.size() != fits * n ||
      result.rss.size() != fits ||
      result.draws.kept.size() % std::max<std::size_t>(fits * n, 1) != 0 ||
      (!result.covariance_root.empty() && result.covariance_root.size() != fits * n * n) ||
      (!result.robust_variance.empty() && result.robust_variance.size() != fits) ||
      (!result.response_points.empty() &&
       (result.response_points.size() != fits * function.response_names.size() ||
        result.response_rss.size() != result.response_points.size())))
    refuse("bands need this model's results on the host, with their covariances");
  if (!(options.confidence > 0 && options.confidence < 1))
    refuse("confidence = {}: it must be between 0 and 1, as 0.95 is", options.confidence);
}

}  // namespace detail

Bands bands(const Model& model, const FitResult& result, const std::vector<Numbers>& x,
            const FitOptions& options, const Numbers& sigma) {
  using detail::refuse;
  const detail::Function& function = detail::FunctionAccess::of(model);
  const std::size_t fits = result.dof.size(), points = x.empty() ? 1 : x[0].view().size(),
                    sigmas = sigma.view().size();
  if (function.model_callback) refuse("the model is a callback, which knows only its own x");
  if (x.size() != function.predictors)
    refuse("x has {} columns, and the model {} predictors", x.size(), function.predictors);
  if (std::ranges::any_of(x, [&](const Numbers& column) { return column.view().size() != points; }))
    refuse("the columns of x differ in length");
  detail::require_bands(function, result, options);
  if (sigmas > 1 && sigmas != points && sigmas != fits * points)
    refuse("sigma has {} numbers: it needs one, one for each point, or those of each fit", sigmas);
  return detail::bands_of(function, result, x, options, sigma.view(), 0, fits);
}

}  // namespace superlin
