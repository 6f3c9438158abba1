#include "model/distributions/families.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numbers>

#include "base/text.hpp"
#include "graph/derivatives.hpp"
#include "model/distributions/tails.hpp"
#include "model/stages.hpp"

namespace superlin::detail {
namespace {

struct FamilyEntry {
  std::string_view name, arguments;
  std::size_t arity;
  /// A bit for each argument that is a spread or a shape.
  unsigned spreads;
};

// In the order of Family.
constexpr FamilyEntry kFamilies[] = {{"normal", "mean", 1, 0b10},
                                     {"normal", "mean, sd", 2, 0b10},
                                     {"lognormal", "log_mean, sd", 2, 0b10},
                                     {"student", "df, mean, sd", 3, 0b101},
                                     {"cauchy", "centre, scale", 2, 0b10},
                                     {"poisson", "mean", 1, 0},
                                     {"binomial", "trials, p", 2, 0},
                                     {"negbinomial", "mean, size", 2, 0b10},
                                     {"rician", "amplitude, sd", 2, 0b10},
                                     {"gamma", "shape, rate", 2, 0b01},
                                     {"exponential", "rate", 1, 0},
                                     {"logpdf", "expression", 1, 0}};

constexpr double kLogRootTwoPi = 0.9189385332046728;
/// Floors under a probability or a mean, and under its distance from 1, where they divide.
constexpr double kLeastProbability = 1e-290, kLeastComplement = 1e-16;
/// A count that was worked out from a share may be this far from a whole number.
constexpr double kCountRounding = 1e-4;
/// From here on log(i0e) comes from its series, as its second derivative would cancel.
constexpr double kLargeBesselArgument = 1e3;
/// From these shapes on, series take the place of differences of log-gammas and of trigammas.
constexpr double kLargeShape = 20, kVeryLargeShape = 1e3;

Expr squared(const Expr& a) { return a * a; }
Expr at_least(const Expr& a, double least) { return operate(Op::at_least, a, least); }
Expr trigamma(const Expr& a) { return operate(Op::polygamma, a, 1); }
/// count * logarithm, which is 0 for no count, with no slope, whatever the logarithm is.
Expr counted_log(const Expr& count, const Expr& logarithm) {
  return select(count == 0, 0, count * logarithm);
}
Expr only_if(const Condition& holds, const Expr& value) {
  return select(holds, value, std::nan(""));
}

/// lgamma(x) less Stirling's approximation. The densities cancel their large terms by hand, and
/// keep this small one.
Expr stirling_error(const Expr& x) {
  const Expr r = 1 / x, u = r * r;
  return select(
      x < kLargeShape, lgamma(x) - (x - 0.5) * log(x) + x - kLogRootTwoPi,
      r * (1.0 / 12 - u * (1.0 / 360 - u * (1.0 / 1260 - u * (1.0 / 1680 - u * (1.0 / 1188))))));
}

/// shape * log(1 + w / shape), whose derivative by the shape does not cancel as that grows.
Expr compounded(const Expr& w, const Expr& shape) {
  const Expr u = w * (1 / shape);
  return select(u * kVeryLargeShape < 1, w - w * u * (0.5 - u * (1.0 / 3 - u * (0.25 - u * 0.2))),
                shape * log1p(u));
}

Expr log_i0e(const Expr& z) {
  const Expr r = 1 / z;
  return select(z < kLargeBesselArgument, log(special::i0e(z)),
                -0.5 * log(z) - kLogRootTwoPi + r * (0.125 + r * (0.0625 + r * (25.0 / 384))));
}

/// 1 less the information on a Rician amplitude, in units of 1 / sd^2, at u = (amplitude / sd)^2.
/// This is a least-squares fit to its integral, with the right limits, and is good to 0.4%.
Expr rician_shortfall(const Expr& u) {
  constexpr double kFirst = 12.969276, kSecond = 1.8494755, kThird = 0.72043293;
  return (1 + u * (kFirst + u * (kSecond + u * kThird))) /
         (1 + u * (1 + kFirst + u * (14.789959 + u * (3.3194684 + u * 2 * kThird))));
}

bool has_variable(const Graph& graph, NodeId root) {
  return graph.reaches(root, [](const Node& node) { return node.op == Op::variable; });
}

/// The first derivative of a prior's log density by what it describes, and minus the second.
std::pair<Expr, Expr> slope_and_bend(Graph& graph, const Distribution& prior) {
  const NodeId leaf = graph.leaf(Op::row_constant, 0);
  NodeId node = node_of(Density(graph, prior).logarithm(), graph);
  graph.substitute({&node, 1}, [&](NodeId id) { return id == prior.observed ? leaf : kNoNode; });
  std::array<NodeId, 2> derivatives{};
  for (NodeId& derivative : derivatives) {
    node = push_forward(graph, {&node, 1}, [&](const Node& own) {
      return own.op == Op::row_constant ? graph.constant(1) : kNoNode;
    })[0];
    derivative = node = node == kNoNode ? graph.constant(0) : node;
  }
  graph.substitute(derivatives, [&](NodeId id) { return id == leaf ? prior.observed : kNoNode; });
  return {expr_of(graph, derivatives[0]), -expr_of(graph, derivatives[1])};
}

/// A prior is informed by its own curvature, where a point has its family's expected information.
std::vector<Density::Direction> prior_information(Graph& graph, const Distribution& prior) {
  const Density density(graph, prior);
  std::vector<Density::Direction> all = density.information();
  if (prior.family == Family::normal) {
    all[0].along -= density.y;
  } else {
    all.push_back({at_least(slope_and_bend(graph, prior).second, 0), density.y});
  }
  return all;
}

}  // namespace

std::string_view family_name(Family family) { return kFamilies[static_cast<int>(family)].name; }

std::optional<Family> find_family(std::string_view name, std::size_t arguments,
                                  std::string& reason) {
  std::vector<std::string> names;
  for (const FamilyEntry& entry : kFamilies) {
    if (entry.name == name && entry.arity == arguments)
      return static_cast<Family>(&entry - kFamilies);
    if (entry.name == name) reason = fmt::format("write it as {}({})", name, entry.arguments);
    names.emplace_back(entry.name);
  }
  if (name == "uniform") reason = "a uniform prior is a pair of bounds: give those (--bounds)";
  if (name == "halfnorm" || name == "halfnormal")
    reason = "write a half-normal prior as normal(0, sd), with a lower bound of 0 (--bounds)";
  if (reason.empty())
    reason = fmt::format("unknown family '{}'; did you mean '{}'?", printable(name),
                         nearest_name(name, names));
  return std::nullopt;
}

bool is_spread(Family family, std::size_t argument) {
  return (kFamilies[static_cast<int>(family)].spreads >> argument & 1) != 0;
}

bool is_censored(const Distribution& distribution) {
  return distribution.family != Family::equation &&
         distribution.arguments.size() > kFamilies[static_cast<int>(distribution.family)].arity;
}

Density::Density(Graph& graph, const Distribution& distribution)
    : family(distribution.family), y(expr_of(graph, distribution.observed)) {
  for (const NodeId argument : distribution.arguments) a.push_back(expr_of(graph, argument));
  if (is_censored(distribution)) {
    const std::size_t own = a.size() - 2;
    if (!graph.is(distribution.arguments[own], -HUGE_VAL)) below = a[own];
    if (!graph.is(distribution.arguments[own + 1], HUGE_VAL)) above = a[own + 1];
    if (below) y = select(y < *below, *below, y);
    if (above) y = select(y > *above, *above, y);
    a.resize(own);
  }
  if (family == Family::poisson || family == Family::binomial || family == Family::negbinomial) {
    if (const auto is_lost =
            has_lost_slopes(graph, distribution.arguments[family == Family::binomial ? 1 : 0]))
      has_lost_slopes_ = expr_of(graph, *is_lost);
  }
  const std::optional<LossShape> shape = robust_loss_of(graph, distribution);
  if (!shape) return;
  const NodeId mean = node_of(a[0], graph);
  const std::vector<std::size_t> variables = variables_under(graph, mean);
  const PointTerms terms =
      point_terms(graph, {mean, node_of(y, graph), node_of(1 / a[2], graph)},
                  variables.empty() ? 0 : static_cast<int>(variables.back()) + 1, *shape);
  robust_ = {expr_of(graph, terms.value), expr_of(graph, terms.weight)};
}

Expr Density::log_of_mean(const Expr& mean) const {
  return has_lost_slopes_ ? only_if(*has_lost_slopes_ == 0, log(mean)) : log(mean);
}

Expr Density::logarithm() const {
  Expr value = uncensored_logarithm();
  if (below) value = select(y <= *below, log_tail(*this, false), value);
  if (above) value = select(y >= *above, log_tail(*this, true), value);
  return value;
}

Expr Density::logarithm_at(const Expr& response) const {
  Density other = *this;
  other.y = response;
  return other.uncensored_logarithm();
}

// A censored point informs by the curvature of its tail, which is next to 0 far past the limit.
std::vector<Density::Direction> Density::censored_normal_information() const {
  const Condition is_low = y <= below.value_or(-HUGE_VAL),
                  is_cut = is_low || y >= above.value_or(HUGE_VAL);
  const Expr gap = (sides().second - a[0]) * (1 / a[1]), z = select(is_low, gap, -gap),
             hazard = exp(-0.5 * squared(z) - kLogRootTwoPi - special::log_ndtr(z)),
             bend = operate(Op::at_most, at_least(hazard * (hazard + z), 0), 1);
  return {{select(is_cut, bend, 1) * squared(1 / a[1]), a[0] + held(select(is_cut, gap, 0)) * a[1]},
          {select(is_cut, 0, 2 * squared(1 / a[1])), a[1]}};
}

// A spread's logarithm is NaN below 0, and that keeps it positive with no bound.
Expr Density::uncensored_logarithm() const {
  const auto normal = [&](const Expr& gap) {
    return -0.5 * squared(gap * (1 / a[1])) - log(a[1]) - kLogRootTwoPi;
  };
  Expr value;
  switch (family) {
    case Family::equation:
    case Family::normal:
      return robust_ ? -robust_->first * squared(a[2] / a[1]) - log(a[1]) - kLogRootTwoPi
                     : normal(y - a[0]);
    case Family::lognormal:
      return normal(log(y) - a[0]) - log(y);
    case Family::student:
      return compounded(0.5, a[0] / 2) - 0.5 + stirling_error((a[0] + 1) / 2) -
             stirling_error(a[0] / 2) - kLogRootTwoPi - log(a[2]) -
             (0.5 + 0.5 / a[0]) * compounded(squared((y - a[1]) * (1 / a[2])), a[0]);
    case Family::cauchy:
      return -log(a[1] * std::numbers::pi) - log1p(squared((y - a[0]) * (1 / a[1])));
    case Family::poisson:
      value = only_if(a[0] >= 0, counted_log(y, log_of_mean(a[0])) - a[0] - lgamma(y + 1));
      break;
    case Family::binomial:
      value = only_if(a[1] >= 0 && a[1] <= 1,
                      counted_log(y, log_of_mean(a[1])) + counted_log(a[0] - y, log1p(-a[1])) +
                          (lgamma(a[0] + 1) - lgamma(y + 1) - lgamma(a[0] - y + 1)));
      break;
    case Family::negbinomial:
      value = only_if(a[0] >= 0 && a[1] > 0, (1 + (y - 0.5) * (1 / a[1])) * compounded(y, a[1]) -
                                                 y - (1 + y * (1 / a[1])) * compounded(a[0], a[1]) +
                                                 stirling_error(y + a[1]) - stirling_error(a[1]) +
                                                 counted_log(y, log_of_mean(a[0])) - lgamma(y + 1));
      break;
    case Family::rician: {
      const Expr size = select(a[0] < 0, -a[0], a[0]), precision = squared(1 / a[1]);
      value = log(y) - 2 * log(a[1]) - 0.5 * squared(y - size) * precision +
              log_i0e(y * size * precision);
      break;
    }
    case Family::gamma: {
      const Expr ratio = y * a[1] * (1 / a[0]);
      value = a[0] * (log(ratio) - (ratio - 1)) + 0.5 * log(a[0]) - stirling_error(a[0]) -
              kLogRootTwoPi - log(y);
      break;
    }
    case Family::exponential:
      value = log(a[0]) - a[0] * y;
      break;
    default:
      return a[0];
  }
  for (const auto& requirement : support()) value = only_if(requirement.first, value);
  return value;
}

Expr Density::centre() const {
  switch (family) {
    case Family::student:
      return a[1];
    case Family::binomial:
      return a[0] * a[1];
    case Family::gamma:
      return a[0] / a[1];
    case Family::exponential:
      return 1 / a[0];
    default:
      return a[0];
  }
}

std::pair<Expr, Expr> Density::sides() const {
  if (family == Family::logpdf) return {0, 0};
  return {centre(), family == Family::lognormal ? log(y) : y};
}

// Where two arguments are correlated, these are the columns of their information's L D L^T.
std::vector<Density::Direction> Density::information(double least_empty_mean, double edge) const {
  const auto floored = [&](const Expr& mean, const Expr& count) {
    return operate(
        Op::at_least, mean,
        select(count == 0, std::max(least_empty_mean, kLeastProbability), kLeastProbability));
  };
  const auto is_empty = [&](const Expr& mean, const Expr& count) {
    return select(count == 0 && mean < edge, 1, 0);
  };
  switch (family) {
    case Family::equation:
    case Family::normal:
    case Family::lognormal:
      if (below || above) return censored_normal_information();
      return {{(robust_ ? robust_->second : 1) * squared(1 / a[1]), a[0]},
              {2 * squared(1 / a[1]), a[1]}};
    case Family::student: {
      const Expr df = a[0], on_sd = 2 * df / (df + 3) / squared(a[2]),
                 lean = -a[2] / (df * (df + 1));
      const Expr r = 1 / df;
      const Expr on_df = select(df < kVeryLargeShape,
                                (trigamma(df / 2) - trigamma((df + 1) / 2)) / 4 -
                                    (df + 5) / (2 * df * (df + 1) * (df + 3)),
                                squared(r * r) * (3.5 - r * (13 - r * 39.5)));
      return {{(df + 1) / (df + 3) / squared(a[2]), a[1]},
              {on_sd, a[2] + held(lean) * df},
              {at_least(on_df - on_sd * squared(lean), 0), df}};
    }
    case Family::cauchy:
      return {{0.5 * squared(1 / a[1]), a[0]}, {0.5 * squared(1 / a[1]), a[1]}};
    case Family::poisson:
      return {{1 / floored(a[0], y), a[0], is_empty(a[0], y)}};
    case Family::binomial: {
      const Expr successes = centre(), failures = a[0] * at_least(1 - a[1], kLeastComplement);
      return {{squared(a[0]) * (1 / floored(successes, y) + 1 / floored(failures, a[0] - y)), a[1],
               is_empty(successes, y) + is_empty(failures, a[0] - y)}};
    }
    case Family::negbinomial:
      // The size's has no closed form. This is the method of moments', and serves only for steps.
      return {{1 / (floored(a[0], y) * (1 + a[0] / a[1])), a[0], is_empty(a[0], y)},
              {0.5 * squared(a[0] / (a[1] * (a[0] + a[1]))), a[1]}};
    case Family::rician: {
      const Expr precision = squared(1 / a[1]), u = squared(a[0]) * precision,
                 shortfall = rician_shortfall(u);
      const Expr on_sd = 4 * (1 - u * shortfall), lean = 2 * a[0] / a[1] * shortfall / on_sd;
      return {{on_sd * precision, a[1] + held(lean) * a[0]},
              {at_least(1 - shortfall - on_sd * squared(lean), 0) * precision, a[0]}};
    }
    case Family::gamma:
      return {{a[0] / squared(a[1]), a[1] - held(a[1] / a[0]) * a[0]},
              {select(a[0] < kVeryLargeShape, trigamma(a[0]) - 1 / a[0],
                      (0.5 + 1 / (6 * a[0])) / squared(a[0])),
               a[0]}};
    case Family::exponential:
      return {{squared(1 / a[0]), a[0]}};
    default:
      // The outer product of the scores, which serves for steps and is no covariance.
      return {{1, a[0]}};
  }
}

std::vector<std::pair<Condition, std::string_view>> Density::support() const {
  switch (family) {
    case Family::binomial:
      return {{y >= 0, "a count cannot be negative"},
              {y <= a[0], "it cannot exceed the trials"},
              {squared(y - round(y)) <= squared(kCountRounding),
               "a count is a whole number: multiply a share by its trials, and round it"}};
    case Family::poisson:
    case Family::negbinomial:
      return {{y >= 0, "a count cannot be negative"}};
    case Family::exponential:
      return {{y >= 0, "it cannot be negative"}};
    case Family::lognormal:
    case Family::rician:
    case Family::gamma:
      return {{y > 0, "it must be above 0"}};
    default:
      return {};
  }
}

LikelihoodTerms likelihood_terms(Graph& graph, std::span<const Distribution> distributions,
                                 NodeId response, NodeId precision, double least_empty_mean,
                                 bool is_for_float) {
  const Expr present = select(expr_of(graph, precision) == 0, 0, 1);
  LikelihoodTerms terms{};
  Expr value = kDensityCeiling;
  for (const Distribution& distribution : distributions) {
    const Density density(graph, distribution);
    const auto where_it_applies = [&](const Expr& term) {
      return operate(Op::select, expr_of(graph, distribution.applies), term, 0);
    };
    const Expr share = distribution.response ? Expr(1) : expr_of(graph, response);
    value -= where_it_applies(share * density.logarithm());
    int number = 0;
    for (const auto& [weight, along, is_at_edge] :
         distribution.response
             ? density.information(least_empty_mean,
                                   is_for_float ? kLeastEmptyMeanInFloat : kLeastEmptyMean)
             : prior_information(graph, distribution)) {
      if (is_for_float) value = only_if(where_it_applies(is_at_edge) == 0, value);
      const NodeId moving = node_of(where_it_applies(along), graph);
      if (has_variable(graph, moving))
        terms.rows.push_back({node_of(where_it_applies(present * share * weight), graph), moving,
                              node_of(is_at_edge, graph), number++});
    }
  }
  // A density of the user's own may lack its constant, and so be of any size.
  const bool has_ceiling =
      std::ranges::count(distributions, Family::logpdf, &Distribution::family) == 0;
  terms.value = node_of(present * (has_ceiling ? only_if(value >= 0, value) : value), graph);
  return terms;
}

NormalPrior normal_approximation(Graph& graph, const Distribution& prior) {
  const Density density(graph, prior);
  const auto [slope, bend] = slope_and_bend(graph, prior);
  const Expr y = density.y, centre = density.sides().first;
  if (prior.family == Family::lognormal)
    return {log(y) - centre, y * slope, y * (y * bend - slope)};
  if (prior.family == Family::gamma || prior.family == Family::exponential)
    return {log(y / centre), y * slope, y * (y * bend - slope)};
  return {y - centre, slope, bend};
}

std::optional<LossShape> robust_loss_of(const Graph& graph, const Distribution& distribution) {
  const std::vector<NodeId>& arguments = distribution.arguments;
  if (distribution.family != Family::equation || arguments.size() <= 2) return std::nullopt;
  return LossShape{static_cast<Loss>(graph[arguments[3]].index()), graph[arguments[4]].value};
}

std::optional<LossShape> robust_loss_of(const Function& model, const FitOptions& options) {
  if (is_robust(options.loss)) return LossShape{options.loss, options.loss_scale};
  // Priors come last, and a robust loss takes no other family.
  return model.distributions.empty() ? std::nullopt
                                     : robust_loss_of(model.graph, model.distributions[0]);
}

const Distribution* distribution_at(const Function& model, std::size_t which) {
  for (const Distribution& own : model.distributions) {
    Graph graph;
    const NodeId applies = graph.import(model.graph, own.applies, [&](const Node&) {
      return graph.constant(static_cast<double>(which));
    });
    if (graph.is(applies, 1)) return &own;
  }
  return nullptr;
}

bool has_counts(const Function& model) {
  return std::ranges::any_of(model.distributions,
                             [](const Distribution& own) { return is_count(own.family); });
}

bool has_logpdf(const Function& model) {
  return std::ranges::count(model.distributions, Family::logpdf, &Distribution::family) > 0;
}

bool steps_by_hessian(const Function& model) { return has_logpdf(model) && !model.is_opaque(); }

bool has_observed_information(const Function& model) {
  for (const Distribution& distribution : model.distributions) {
    if (robust_loss_of(model.graph, distribution)) return has_logpdf(model);
    if (is_censored(distribution)) return true;
    for (std::size_t k = 0; k < distribution.arguments.size(); ++k) {
      if ((is_spread(distribution.family, k) || !distribution.response) &&
          has_variable(model.graph, distribution.arguments[k]))
        return true;
    }
  }
  return has_logpdf(model);
}

}  // namespace superlin::detail
