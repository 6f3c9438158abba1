#include "inference/spreads.hpp"

#include <array>
#include <cmath>
#include <numbers>
#include <numeric>

#include "inference/curvature.hpp"
#include "inference/quantiles.hpp"
#include "model/distributions/families.hpp"
#include "model/structure.hpp"

namespace superlin::detail {
namespace {

/// A response has a spread of its own from so many degrees of freedom on. Spreads plainly differ
/// where chance would make them as unlike this seldom.
constexpr double kLeastOwnDof = 3.5, kPlainChance = 0.01;

/// The sums of ScatterSum, the cost, the number of points, and the degrees of freedom that are
/// left.
struct Scatter {
  std::array<double, kScatterSums> sums{};
  double cost = 0, points = 0, dof = 0;

  void operator+=(const Scatter& other) {
    for (int k = 0; k < kScatterSums; ++k) sums[k] += other.sums[k];
    cost += other.cost, points += other.points, dof += other.dof;
  }
  [[nodiscard]] double mean(ScatterSum sum) const { return sums[sum] / points; }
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
class HuberVariance {
 public:
  HuberVariance(const LossShape& shape, bool is_absolute) {
    if (is_absolute) normal_ = normal_means(shape);
  }

  std::pair<double, double> operator()(const Scatter& found) const {
    const double m = found.points, near = m - found.sums[kFarPoints];
    // With sigma taken at its word, all but the far points count as expected.
    const double bend = normal_ ? (near * normal_->second + found.sums[kFarBends]) / m
                                : found.mean(kBends),
                 correction =
                     1 + (m - found.dof) / m * (found.mean(kBendSquares) / (bend * bend) - 1),
                 squares = normal_ ? (near * normal_->first + found.sums[kFarPsiSquares]) / m
                                   : correction * correction * found.sums[kPsiSquares] / found.dof;
    return {bend > 0 ? squares / (bend * bend) : std::nan(""), bend};
  }

 private:
  std::optional<std::pair<double, double>> normal_;
};

/// By Bartlett's test, among the responses that have points enough.
bool plainly_differ(std::span<const double> variances, std::span<const double> dofs) {
  double count = 0, dof = 0, squares = 0, logarithms = 0, inverses = 0;
  for (std::size_t r = 0; r < dofs.size(); ++r) {
    if (!(dofs[r] >= kLeastOwnDof)) continue;
    ++count, dof += dofs[r], inverses += 1 / dofs[r];
    squares += dofs[r] * variances[r], logarithms += dofs[r] * std::log(variances[r]);
  }
  return count > 1 && chi_square_tail((dof * std::log(squares / dof) - logarithms) /
                                          (1 + (inverses - 1 / dof) / (3 * (count - 1))),
                                      count - 1) < kPlainChance;
}

/// Calls `visit(at, frame, cells, points)` for each of the fits.
void evaluate_as(const FitRange& range, const Recipe& recipe, std::span<const std::size_t> fits,
                 const FitResult& result,
                 const std::function<void(std::size_t, const Frame&, core::Strided<double>,
                                          std::size_t)>& visit) {
  const auto prepared = prepare(*range.batch.function, recipe);
  evaluate_fits(
      range.runner, prepared, fits.size(), [&](std::size_t at) { return range.first + fits[at]; },
      [&](std::size_t at) { return &result.parameters[fits[at] * range.n()]; },
      [&] {
        return [&](std::size_t at, auto cells, std::size_t points) {
          visit(at, prepared->program.frame, cells, points);
        };
      });
}

/// Fits that share parameters have one spread, and so one sum.
void pool(const FitResult& result, std::vector<Scatter>& found) {
  Scatter all;
  for (const Scatter& own : found) all += own;
  if (result.global) std::ranges::fill(found, all);
}

std::vector<Scatter> measure_scatter(const FitRange& range, const LossShape& shape,
                                     std::span<const std::size_t> fits, const FitResult& result) {
  Recipe recipe = range.batch.recipe;
  recipe.variant = Variant::scatter, recipe.loss = shape.loss, recipe.loss_scale = shape.scale;
  std::vector<Scatter> found(fits.size());
  evaluate_as(range, recipe, fits, result,
              [&](std::size_t at, const Frame& frame, auto cells, std::size_t points) {
                if (points == 0) return;
                for (int sum = 0; sum < kScatterSums; ++sum)
                  found[at].sums[sum] = cells[frame.extra() + sum];
                found[at].cost = 2 * cells[frame.value()];
                found[at].points = static_cast<double>(points);
              });
  return found;
}

/// The covariance of estimates whose groups of points scatter otherwise than the cost assumes. With
/// A for a group's information, it is B^-1 M B^-1, where B and M are sums of multiples of each A.
/// A group is an equation's points, and the last has those of other families and the priors.
class Sandwich {
 public:
  Sandwich(Roots& roots, std::span<const std::size_t> equations, const LossShape& shape,
           const HuberVariance& huber)
      : roots_(roots),
        equations_(equations),
        huber_(huber),
        n_(roots.n),
        is_robust_(is_robust(shape.loss)) {
    for (std::size_t group = 0; group < equations.size(); ++group) {
      std::vector<Scatter>& found = scatter_.emplace_back(
          measure_scatter(only(group)->range, shape, roots.fits, roots.result));
      std::vector<double> forms = information(group);
      // The leverage of a group's points is what they lose of their degrees of freedom.
      for (std::size_t at = 0; at < roots.size(); ++at)
        found[at].dof = found[at].points - leverage(at, roots.square(forms, at));
      pool(roots.result, found);
    }
  }

  void apply(Spreads& spreads) {
    const Function& model = *roots_.range.batch.function;
    const std::size_t groups = equations_.size(), responses = model.response_names.size();
    std::vector<double> bread(roots_.size() * groups), meat(bread.size());
    for (std::size_t at = 0; at < roots_.size(); ++at) {
      const std::size_t k = roots_.fits[at];
      Scatter all;
      std::vector<double> variances, dofs;
      for (const auto& found : scatter_) {
        all += found[at];
        variances.push_back(huber_(found[at]).first), dofs.push_back(found[at].dof);
      }
      const bool differ = !roots_.range.options.absolute_sigma && plainly_differ(variances, dofs);
      if (is_robust_) roots_.result.robust_variance[k] = huber_(all).first;
      for (std::size_t group = 0; group < groups; ++group) {
        const Scatter& found = differ && dofs[group] >= kLeastOwnDof ? scatter_[group][at] : all;
        const auto [variance, bend] = huber_(found);
        bread[at * groups + group] = bend / found.mean(kWeights);
        meat[at * groups + group] =
            variance * bend * bend / found.mean(kWeights) /
            (model.has_hidden_spread ? std::pow(roots_.x(at)[n_ - 1], 2) : 1);
        if (differ) spreads.variances[k * responses + equations_[group]] = variance;
      }
      is_changed_.push_back(differ || is_robust_);
    }
    if (is_robust_) roots_.invert(weighted_sum(bread));
    std::vector<double> before;
    for (std::size_t at = 0; at < roots_.size() * n_; ++at) before.push_back(variance_of(at));
    roots_.sandwich(weighted_sum(meat));
    for (std::size_t at = 0; at < roots_.size() * n_; ++at) {
      if (is_changed_[at / n_])
        spreads.rise_variances[roots_.fits[at / n_] * n_ + at % n_] = variance_of(at) / before[at];
    }
    roots_.store(&is_changed_);
  }

 private:
  double variance_of(std::size_t at) {
    return roots_.root(at / n_).row(static_cast<Eigen::Index>(at % n_)).squaredNorm();
  }

  /// An unnamed spread takes no degree of freedom.
  double leverage(std::size_t at, const Roots::Square& form) {
    if (!roots_.range.batch.function->has_hidden_spread) return form.trace();
    const auto row = roots_.root(at).bottomRows(1);
    return form.trace() - row.lazyProduct(form).row(0).dot(row.row(0)) / row.squaredNorm();
  }

  [[nodiscard]] std::unique_ptr<Reweighted> only(std::size_t group) const {
    return std::make_unique<Reweighted>(roots_.range, [&](std::size_t, std::size_t response) {
      return std::cmp_equal(std::ranges::find(equations_, response) - equations_.begin(), group)
                 ? 1
                 : HUGE_VAL;
    });
  }

  /// F^T A F for each fit, from A's orthogonal factor.
  std::vector<double> information(std::size_t group) {
    Recipe recipe = roots_.range.batch.recipe;
    recipe.variant = Variant::orthogonal;
    std::vector<double> forms(roots_.size() * n_ * n_);
    evaluate_as(only(group)->range, recipe, roots_.fits, roots_.result,
                [&](std::size_t at, const Frame& frame, auto cells, std::size_t points) {
                  const auto triangle = cells + frame.triangle();
                  for (Eigen::Index k = 0; k < frame.variables && points > 0; ++k) {
                    Eigen::RowVectorXd row = roots_.root(at).row(k);
                    for (Eigen::Index i = k + 1; i < frame.variables; ++i)
                      row += triangle[i * (i + 1) / 2 + k] * roots_.root(at).row(i);
                    roots_.square(forms, at) +=
                        triangle[k * (k + 3) / 2] * row.transpose().lazyProduct(row);
                  }
                });
    return forms;
  }

  /// `factors` has a row for each fit, with one for each equation.
  std::vector<double> weighted_sum(const std::vector<double>& factors) {
    const std::size_t groups = equations_.size();
    std::vector<double> sum(roots_.size() * n_ * n_);
    if (roots_.range.options.loss == Loss::likelihood) sum = information(groups);
    for (std::size_t group = 0; group < groups; ++group) {
      const std::vector<double> forms = information(group);
      for (std::size_t at = 0; at < sum.size(); ++at)
        sum[at] += factors[at / (n_ * n_) * groups + group] * forms[at];
    }
    return sum;
  }

  Roots& roots_;
  std::span<const std::size_t> equations_;
  const HuberVariance& huber_;
  std::size_t n_;
  bool is_robust_;
  /// By equation, and then by fit.
  std::vector<std::vector<Scatter>> scatter_;
  std::vector<bool> is_changed_;
};

// With one group the sandwich is a factor. Huber scales the inverse of J^T J. The matrix here is
// J^T W J over the mean weight, which has the same expectation, and knows which of the points that
// matter most were discounted.
void rescale(const FitRange& range, std::span<const std::size_t> fits, const LossShape& shape,
             const HuberVariance& huber, Spreads& spreads, FitResult& result) {
  const bool is_absolute = range.options.absolute_sigma;
  std::vector<Scatter> scatter = measure_scatter(range, shape, fits, result);
  pool(result, scatter);
  for (std::size_t at = 0; at < fits.size(); ++at) {
    const std::size_t k = fits[at];
    Scatter& found = scatter[at];
    found.dof = static_cast<double>(result.global ? result.global->dof : result.dof[k]);
    const auto [variance, bend] = huber(found);
    result.robust_variance[k] = variance;
    // A profile has no end where the variance is unknown.
    if (!spreads.rise_variances.empty())
      std::fill_n(&spreads.rise_variances[k * range.n()], range.n(), std::fmax(variance * bend, 0));
    if (found.cost != 0 || is_absolute)
      scale_errors(result, k,
                   variance * found.mean(kWeights) / (is_absolute ? 1 : found.cost / found.dof));
  }
}

}  // namespace

Reweighted::Reweighted(const FitRange& given,
                       const std::function<double(std::size_t, std::size_t)>& factor)
    : batch_(given.batch),
      runner_(batch_, given.runner),
      range{batch_, given.options, runner_, given.first, given.count} {
  const Observations& all = given.batch.observations;
  const core::Column which = all.columns[batch_.function->graph[batch_.function->which].index()];
  sigma_.resize(all.begin(batch_.problems / batch_.group()));
  for (std::size_t fit = given.first; fit < given.first + given.count; ++fit) {
    for (std::size_t row = 0; row < all.size(fit); ++row)
      sigma_[all.begin(fit) + row] =
          (all.sigma.data != nullptr ? all.values(all.sigma, fit)[row] : 1 / all.common_precision) *
          factor(fit - given.first, static_cast<std::size_t>(all.values(which, fit)[row]));
  }
  batch_.observations.sigma = {sigma_.data()};
}

std::vector<double> differing_variances(const FitResult& result, std::size_t fit) {
  const std::size_t fits = result.dof.size(), count = result.response_points.size() / fits;
  std::vector<double> variances(count), dofs(count);
  for (std::size_t k = result.global ? 0 : fit; k < (result.global ? fits : fit + 1); ++k) {
    for (std::size_t r = 0; r < count && !std::isnan(result.rss[k]); ++r)
      variances[r] += result.response_rss[k * count + r],
          dofs[r] += result.response_points[k * count + r];
  }
  const double dof = static_cast<double>(result.global ? result.global->dof : result.dof[fit]),
               pooled = std::reduce(variances.begin(), variances.end()) / dof,
               share = dof / std::reduce(dofs.begin(), dofs.end());
  for (std::size_t r = 0; r < count; ++r) {
    dofs[r] *= share;
    variances[r] = dofs[r] >= kLeastOwnDof ? variances[r] / dofs[r] : pooled;
  }
  return plainly_differ(variances, dofs) ? variances : std::vector<double>();
}

Spreads measure_spreads(const FitRange& range, std::span<const std::size_t> fits,
                        FitResult& result) {
  const Function& model = *range.batch.function;
  const std::optional<LossShape> robust = robust_loss_of(model, range.options);
  std::vector<std::size_t> equations;
  for (std::size_t r = 0; r < model.response_names.size() && range.options.loss != Loss::poisson;
       ++r) {
    const Distribution* own = distribution_at(model, r);
    if (own == nullptr || own->family == Family::equation) equations.push_back(r);
  }
  const bool may_differ = equations.size() > 1 && !range.options.absolute_sigma;
  Spreads spreads;
  if (!robust && !may_differ) return spreads;
  const LossShape shape = robust.value_or(LossShape());
  const HuberVariance huber(shape, range.options.absolute_sigma);
  const bool is_one_group = !may_differ && model.priors == 0;
  if (robust) result.robust_variance.assign(range.count, std::nan(""));
  if (!is_one_group || range.options.intervals == Intervals::profile)
    spreads.rise_variances.assign(range.count * range.n(), std::nan(""));
  if (is_one_group) return rescale(range, fits, shape, huber, spreads, result), spreads;

  spreads.variances.assign(range.count * model.response_names.size(), std::nan(""));
  std::vector<std::size_t> open(fits.begin(), fits.end());
  // The parts of the rss spare most fits the work.
  const auto is_even = [&](std::size_t k) { return differing_variances(result, k).empty(); };
  if (!robust && result.global && is_even(0)) return spreads;
  if (!robust && !result.global) std::erase_if(open, is_even);
  for_each_roots(range, open, result, [&](Roots& roots) {
    if (has_observed_information(model)) observe_information(roots);
    Sandwich(roots, equations, shape, huber).apply(spreads);
  });
  return spreads;
}

}  // namespace superlin::detail
