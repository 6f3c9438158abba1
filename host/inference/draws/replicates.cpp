#include "inference/draws/replicates.hpp"

#include <boost/random/binomial_distribution.hpp>
#include <boost/random/gamma_distribution.hpp>
#include <boost/random/normal_distribution.hpp>
#include <boost/random/poisson_distribution.hpp>
#include <cmath>
#include <numeric>

#include "inference/factor.hpp"
#include "model/distributions/families.hpp"
#include "model/stages.hpp"
#include "program/readings.hpp"
#include "solve/remedies/edge.hpp"

namespace superlin::detail {
namespace {

/// Fewer events than these show too little of their distribution.
constexpr std::size_t kFewestEvents = 30;
/// A residual of more standard deviations is an outlier.
constexpr double kOutlier = 3.5;

/// Points are resampled whole where nothing can be drawn from the model, and where they are many
/// single events, whose distribution speaks for itself.
bool resamples_points(const Function& model, std::size_t points) {
  const auto reads = [&](NodeId root, std::size_t first, std::size_t last) {
    return model.graph.reaches(root, [&](const Node& node) {
      return node.op == Op::column && std::cmp_greater_equal(node.index(), first) &&
             std::cmp_less_equal(node.index(), last) &&
             (model.which == kNoNode || node.index() != model.graph[model.which].index());
    });
  };
  bool are_events = !model.distributions.empty() && points >= kFewestEvents;
  for (const Distribution& own : model.distributions) {
    if (!own.response) continue;
    if (own.family == Family::logpdf) return true;
    for (const NodeId argument : own.arguments) {
      if (reads(argument, model.predictors, model.predictors)) return true;
      are_events = are_events && !is_count(own.family) && !reads(argument, 0, model.predictors + 1);
    }
  }
  return are_events || reads(model.root, model.predictors, model.predictors);
}

/// The model with the nodes of each prior's normal approximation in place of its arguments.
std::shared_ptr<const Function> with_normal_priors(const Function& model) {
  return model.programs.get<Function>("normal priors", [&] {
    auto function = model.copy();
    Graph& graph = function->graph;
    for (Distribution& own : function->distributions) {
      if (own.response) continue;
      const auto [along, slope, weight] = normal_approximation(graph, own);
      own.arguments = {node_of(along, graph), node_of(slope, graph), node_of(weight, graph)};
    }
    return function;
  });
}

}  // namespace

double draw_from(Family family, const Arguments& a, FitStream& random) {
  const auto normal = [&] { return boost::random::normal_distribution<double>()(random); };
  const auto gamma = [&](double shape) {
    return boost::random::gamma_distribution<double>(shape)(random);
  };
  const auto poisson = [&](double mean) {
    return mean > 0 ? static_cast<double>(boost::random::poisson_distribution<long>(mean)(random))
                    : 0;
  };
  if (!std::isfinite(a[0] + a[1] + a[2])) return std::nan("");
  switch (family) {
    case Family::normal:
      return a[0] + a[1] * normal();
    case Family::lognormal:
      return std::exp(a[0] + a[1] * normal());
    case Family::student: {
      const double scale = a[2] * std::sqrt(a[0] / 2 / gamma(a[0] / 2));
      return a[1] + scale * normal();
    }
    case Family::poisson:
      return poisson(a[0]);
    case Family::binomial:
      return static_cast<double>(
          boost::random::binomial_distribution<long>(std::lround(a[0]), a[1])(random));
    case Family::negbinomial:
      return poisson(a[0] * gamma(a[1]) / a[1]);
    case Family::rician: {
      const double real = a[0] + a[1] * normal();
      return std::hypot(real, a[1] * normal());
    }
    case Family::gamma:
      return gamma(a[0]) / a[1];
    default:
      return family_quantile(family, a, random.uniform());
  }
}

Replicator::Replicator(const FitRange& range, std::span<const std::size_t> fits,
                       const Spreads& spreads, const FitResult& result)
    : range_(range),
      result_(result),
      model_(*with_normal_priors(*range.batch.function)),
      robust_(robust_loss_of(model_, range.options)),
      resamples_points_(
          resamples_points(model_, range.batch.observations.size(range.first + fits[0]))),
      random_(range.batch.starts.sampling.seed, range.runner.first_fit() + range.first + fits[0]),
      columns_(model_.predictors + 2) {
  const std::size_t responses = spreads.variances.size() / range.count;
  for (const std::size_t k : fits) {
    if (result.global) offsets_.resize(k + 1, points_.size());
    add_fit(k, std::span(spreads.variances).subspan(k * responses, responses));
    offsets_.push_back(points_.size());
  }
  if (result.global) offsets_.resize(range.count + 1, points_.size());
  standardise(static_cast<double>(result.global ? result.global->dof : result.dof[fits[0]]));
}

std::shared_ptr<const Function> Replicator::model() const {
  return model_.programs.get<Function>(
      resamples_points_ ? "for resampled points" : "for replicates", [&] {
        auto function = model_.copy();
        Graph& graph = function->graph;
        const NodeId response = graph.leaf(Op::column, model_.predictors);
        const Expr precision = expr_of(graph, graph.leaf(Op::column, model_.predictors + 1));
        if (!resamples_points_) function->observed = response;
        for (Distribution& own : function->distributions) {
          if (!resamples_points_) own.observed = response;
          if (!own.response)
            own = {Family::normal,
                   response,
                   {own.arguments[0], node_of(select(precision == 0, 1, 1 / precision), graph)},
                   0,
                   own.applies};
        }
        return function;
      });
}

std::vector<double> Replicator::read(std::size_t k, NodeId node) const {
  Evaluator evaluator(range_.batch, point_readings(model_, node), 1);
  evaluator.load(0, range_.first + k);
  for (std::size_t i = 0; i < range_.n(); ++i)
    evaluator.cells(0)[i] = result_.parameters[k * range_.n() + i];
  std::array<std::vector<double>, kMostLanes> values;
  evaluator.read_each_point(values);
  return values[0];
}

void Replicator::add_fit(std::size_t k, std::span<const double> variances) {
  Evaluator loaded(range_.batch, range_.batch.prepared, 1);
  const std::size_t first = points_.size(), count = loaded.load(0, range_.first + k);
  std::map<std::size_t, std::vector<std::size_t>> rows_of;
  for (std::size_t row = 0; row < count; ++row) {
    for (std::size_t c = 0; c < columns_.size(); ++c)
      columns_[c].push_back(loaded.point(0, row, c));
    columns_.back().back() = 1 / columns_.back().back();
    const double which =
        model_.which == kNoNode ? 0 : columns_[model_.graph[model_.which].index()].back();
    rows_of[static_cast<std::size_t>(which)].push_back(row);
  }
  // A callback fills a value for each of the points that it was given.
  points_.resize(
      first + (model_.model_callback ? range_.batch.observations.size(range_.first + k) : count));
  for (std::vector<double>& column : columns_) column.resize(points_.size(), std::nan(""));
  for (const auto& [which, rows] : rows_of) {
    describe(k, which, rows, first);
    const Point& described = points_[first + rows[0]];
    if (described.is_prior || (!resamples_points_ && described.family != Family::equation))
      continue;
    const bool has_own = !variances.empty() && !std::isnan(variances[which]);
    const std::size_t number = resamples_points_ ? k * model_.response_names.size() + which
                               : has_own         ? which + 1
                                                 : 0;
    Pool& pool = pools_[number];
    if (has_own) pool.variance = variances[which];
    for (const std::size_t row : rows) {
      Point& point = points_[first + row];
      point.pool = number;
      pool.points.push_back(first + row);
      pool.residuals.push_back((point.arguments[1] - point.arguments[0]) /
                               columns_.back()[first + row]);
    }
  }
  if (!resamples_points_) floor_empty_means(k, first);
}

// An equation's arguments are here its two sides.
void Replicator::describe(std::size_t k, std::size_t which, std::span<const std::size_t> rows,
                          std::size_t first) {
  const Distribution* own = distribution_at(model_, which);
  const Family family = own != nullptr                         ? own->family
                        : range_.options.loss == Loss::poisson ? Family::poisson
                                                               : Family::equation;
  const bool is_prior = own != nullptr && !own->response;
  std::vector<NodeId> nodes{model_.root, model_.observed};
  if (own != nullptr && family != Family::equation) nodes = own->arguments;
  // A replicate is drawn whole, and its model censors it.
  if (own != nullptr && !is_prior && is_censored(*own)) nodes.resize(nodes.size() - 2);
  if (resamples_points_ && !is_prior) nodes.clear();
  for (const std::size_t row : rows) points_[first + row] = {family, {}, is_prior};
  for (std::size_t j = 0; j < nodes.size(); ++j) {
    const std::vector<double> values = read(k, nodes[j]);
    for (const std::size_t row : rows) points_[first + row].arguments[j] = values[row];
  }
  if (!is_prior) return;
  // Resampled points pull against the prior as the data did, so there the prior keeps its pull.
  Point& prior = points_[first + rows[0]];
  const auto [along, slope, weight] = prior.arguments;
  const double share = columns_[model_.predictors][first + rows[0]];
  const double sd = columns_.back()[first + rows[0]] = 1 / std::sqrt(weight * share);
  prior.family = Family::normal;
  prior.arguments = {along + (resamples_points_ ? slope / weight : 0), sd};
}

// Counts whose mean is 0 would never vary. As for the errors, no count in m points leaves a mean of
// 1 / m.
void Replicator::floor_empty_means(std::size_t k, std::size_t first) {
  if (range_.options.loss != Loss::poisson && !has_counts(model_)) return;
  const auto prepared = Factor::program_for_errors(range_.batch, false);
  const FitRange one{range_.batch, range_.options, range_.runner, range_.first + k, 1};
  const auto x = result_.parameters.begin() + static_cast<long>(k * range_.n());
  one.evaluate(prepared, {x, x + static_cast<long>(range_.n())},
               [&](std::size_t, auto cells, std::size_t points) {
                 const double least = 1 / static_cast<double>(points);
                 for (std::size_t at = first;
                      at < first + points && has_mean_at_edge(prepared->program, cells); ++at) {
                   Arguments& a = points_[at].arguments;
                   if (points_[at].family == Family::binomial) {
                     const double margin = std::min(least / a[0], 0.5);
                     a[1] = std::clamp(a[1], margin, 1 - margin);
                   } else if (is_count(*points_[at].family)) {
                     a[0] = std::max(a[0], least);
                   }
                 }
               });
}

// Residuals, and a fitted spread, are widened by what the fit has taken out of them.
void Replicator::standardise(double dof) {
  if (resamples_points_) return;
  const auto count = static_cast<double>(std::ranges::count_if(
      points_, [](const Point& point) { return point.family && !point.is_prior; }));
  const double widening = std::sqrt(count / std::max(dof, 1.0));
  for (const Distribution& own : model_.distributions) {
    if (!own.response || (own.family != Family::normal && own.family != Family::lognormal) ||
        variables_under(model_.graph, own.arguments[1]).empty())
      continue;
    for (Point& point : points_)
      point.arguments[1] *= point.family == own.family && !point.is_prior ? widening : 1;
  }
  for (auto& [number, pool] : pools_) {
    std::vector<double>& residuals = pool.residuals;
    const auto size = static_cast<double>(residuals.size());
    const auto mean_square = [&] {
      return std::inner_product(residuals.begin(), residuals.end(), residuals.begin(), 0.0) / size;
    };
    pool.dof = size / (widening * widening);
    if (number == 0) pool.variance = mean_square() * widening * widening;
    // Outliers to one side would shift a mean, and are given either sign instead.
    const double mean = robust_ ? 0 : std::reduce(residuals.begin(), residuals.end()) / size;
    for (double& residual : residuals) residual -= mean;
    const double factor =
        robust_ || !(mean_square() > 0) ? widening : std::sqrt(pool.variance / mean_square());
    for (double& residual : residuals) residual *= factor;
  }
}

bool Replicator::has_points_enough() const {
  return !resamples_points_ || std::ranges::all_of(pools_, [](const auto& entry) {
    return entry.second.points.size() >= kFewestResampled;
  });
}

// A sigma that is taken at its word gives normal noise, but for the outliers that it cannot
// explain.
double Replicator::noise_from(const Pool& pool) {
  double residual = pool.residuals[random_.below(pool.residuals.size())];
  if (robust_ && random_.uniform() < 0.5) residual = -residual;
  if (range_.options.absolute_sigma)
    return robust_ && std::abs(residual) > std::max(robust_->scale, kOutlier)
               ? residual
               : draw_from(Family::normal, {0, 1}, random_);
  return robust_ || pool.residuals.size() >= kFewestResampled
             ? residual
             : draw_from(Family::normal, {0, std::sqrt(pool.variance)}, random_);
}

void Replicator::add_replicate() {
  // An unknown spread is drawn too, which widens an interval as Student's t does.
  std::map<std::size_t, double> spreads;
  for (const auto& [number, pool] : pools_) {
    spreads[number] =
        resamples_points_ || range_.options.absolute_sigma
            ? 1
            : 1 / std::sqrt(draw_from(Family::gamma, {pool.dof / 2, pool.dof / 2}, random_));
  }
  std::vector<double>& responses = drawn_[model_.predictors];
  for (std::size_t at = 0; at < points_.size(); ++at) {
    const Point& point = points_[at];
    const bool is_resampled = resamples_points_ && point.family && !point.is_prior;
    if (resamples_points_) {
      const std::size_t other =
          is_resampled ? pools_[point.pool].points[random_.below(pools_[point.pool].points.size())]
                       : at;
      for (std::size_t c = 0; c < columns_.size(); ++c) drawn_[c].push_back(columns_[c][other]);
    } else {
      responses.push_back(std::nan(""));
    }
    if (is_resampled || !point.family) continue;
    responses.back() = point.family != Family::equation
                           ? draw_from(*point.family, point.arguments, random_)
                           : point.arguments[0] + noise_from(pools_[point.pool]) *
                                                      spreads[point.pool] * columns_.back()[at];
  }
}

void Replicator::draw(std::size_t replicates, Observations& observations) {
  drawn_.assign(columns_.size(), {});
  for (std::size_t k = 0; k < replicates; ++k) add_replicate();
  const auto column = [&](std::size_t c) {
    return drawn_[c].empty() ? core::Column{columns_[c].data(), !result_.global}
                             : core::Column{drawn_[c].data()};
  };
  static_cast<core::Extents&>(observations) =
      result_.global ? core::Extents{0, offsets_.data()} : core::Extents{points_.size(), nullptr};
  for (std::size_t c = 0; c + 1 < columns_.size(); ++c) observations.columns[c] = column(c);
  observations.sigma = column(columns_.size() - 1);
}

}  // namespace superlin::detail
