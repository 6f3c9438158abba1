#include "inference/curvature.hpp"

#include <Eigen/QR>
#include <cmath>
#include <numeric>

#include "model/distributions/families.hpp"

namespace superlin::detail {
namespace {

/// In standard errors: long beside an integrator's noise, and short beside the cost's own bend.
/// Kinks have their curvature in jumps of the gradient, so there the step must pass many of them.
constexpr double kNudge = 0.05, kKinkedNudge = 1.5;
/// A step that was off by more than the root of this factor is taken again, at most so often.
constexpr double kMostCurvature = 25, kMostKinkedCurvature = 1.5;
constexpr int kMostPasses = 4;
/// An inequality binds where its gap is this share of its terms.
constexpr double kBindingShare = 1e-6;

/// The gradient of the cost, with each equality's times its multiplier at the estimates. So the
/// errors do not depend on how an equality is written.
class LagrangianGradient {
 public:
  explicit LagrangianGradient(Roots& roots)
      : roots_(roots), n_(roots.n), constraints_(roots.range.batch.function->constraints) {
    for (std::size_t at = 0; at < roots.size(); ++at)
      estimates.insert(estimates.end(), roots.x(at), roots.x(at) + n_);
    if (std::ranges::count(constraints_, Relation::equal, &Constraint::relation) > 0)
      find_multipliers();
  }

  /// `x` has a row for each fit. A row of the result is NaN where the cost is.
  std::vector<double> operator()(const std::vector<double>& x) const {
    const Batch& batch = roots_.range.batch;
    std::vector<double> found(x.size());
    evaluate(batch.prepared, x, [&](std::size_t at, auto cells, std::size_t) {
      const Frame& frame = batch.program().frame;
      for (std::size_t i = 0; i < n_; ++i)
        found[at * n_ + i] = cells[frame.gradient() + i] + 0 * cells[frame.value()];
    });
    if (multipliers_.empty()) return found;
    for_each_slope(x, [&](std::size_t at, std::size_t j, std::size_t i, double, double slope) {
      if (constraints_[j].relation == Relation::equal)
        found[at * n_ + i] += multipliers_[at * constraints_.size() + j] * slope;
    });
    return found;
  }

  std::vector<double> estimates;

 private:
  void evaluate(
      const std::shared_ptr<const Prepared>& prepared, const std::vector<double>& x,
      const std::function<void(std::size_t, core::Strided<double>, std::size_t)>& visit) const {
    evaluate_fits(
        roots_.range.runner, prepared, roots_.size(),
        [&](std::size_t at) { return roots_.range.first + roots_.fits[at]; },
        [&](std::size_t at) { return &x[at * n_]; }, [&] { return visit; });
  }

  /// Calls `visit(the fit's place, the constraint, the parameter, gap, slope)`.
  void for_each_slope(const std::vector<double>& x,
                      const std::function<void(std::size_t, std::size_t, std::size_t, double,
                                               double)>& visit) const {
    const ConstraintEvaluator gaps(roots_.range.batch);
    evaluate(gaps.program(), x, [&](std::size_t at, auto cells, std::size_t) {
      const auto read = cells + gaps.program()->program.frame.extra();
      for (std::size_t s = 0; s < gaps.slopes().size(); ++s) {
        const auto [of, by] = gaps.slopes()[s];
        visit(at, of, by, read[of], read[constraints_.size() + s]);
      }
    });
  }

  /// Cancels the gradient by the parameters that are not on a bound: each fit's own, and then the
  /// shared ones, whose constraints count in the first fit alone.
  void find_multipliers() {
    const auto n = static_cast<Eigen::Index>(n_), count = std::ssize(constraints_);
    std::vector<double> gradients = (*this)(estimates), gaps(roots_.size() * count),
                        slopes(gaps.size() * n_);
    for_each_slope(estimates,
                   [&](std::size_t at, std::size_t j, std::size_t i, double gap, double slope) {
                     gaps[at * count + j] = gap, slopes[(at * count + j) * n_ + i] = slope;
                   });
    multipliers_.resize(gaps.size());
    const auto cancel = [&](std::size_t at, bool of_shared, Eigen::VectorXd gradient) {
      const Eigen::Map<const Eigen::MatrixXd> all(&slopes[at * count * n_], n, count);
      const Eigen::Map<const Eigen::VectorXd> x(roots_.x(at), n);
      Eigen::VectorXd scales = roots_.root(at).rowwise().norm() + kBindingShare * x.cwiseAbs();
      for (Eigen::Index i = 0; i < n; ++i) {
        if (roots_.range.is_fixed(roots_.fits[at], i) ||
            roots_.range.is_on_bound(roots_.fits[at], i, x[i]) ||
            (std::ranges::count(roots_.shared, i) > 0) != of_shared)
          scales[i] = 0;
      }
      Eigen::MatrixXd rows = scales.asDiagonal() * all;
      Eigen::VectorXd units = Eigen::VectorXd::Zero(count);
      for (Eigen::Index j = 0; j < count; ++j) {
        const bool binds = constraints_[j].relation == Relation::equal ||
                           std::abs(gaps[at * count + j]) <=
                               kBindingShare * all.col(j).cwiseAbs().dot(x.cwiseAbs());
        if (binds && roots_.is_shared(constraints_[j]) == of_shared && rows.col(j).norm() > 0)
          units[j] = 1 / rows.col(j).norm();
      }
      if (units.isZero(0)) return gradient;
      rows = rows * units.asDiagonal();
      const Eigen::VectorXd wanted = -scales.cwiseProduct(gradient),
                            found = units.cwiseProduct(
                                Eigen::ColPivHouseholderQR<Eigen::MatrixXd>(rows).solve(wanted));
      Eigen::Map<Eigen::VectorXd>(&multipliers_[at * count], count) += found;
      return Eigen::VectorXd(gradient + all.lazyProduct(found));
    };
    Eigen::VectorXd rest = Eigen::VectorXd::Zero(n);
    for (std::size_t at = 0; at < roots_.size(); ++at)
      rest += cancel(at, false, Eigen::Map<Eigen::VectorXd>(&gradients[at * n_], n));
    if (!roots_.shared.empty()) cancel(0, true, rest);
  }

  Roots& roots_;
  std::size_t n_;
  const std::vector<Constraint>& constraints_;
  std::vector<double> multipliers_;
};

/// F^T H F for each fit that has a nudge, and otherwise NaN. At the edge of the model's domain a
/// difference is to one side.
std::vector<double> hessians_in_roots(Roots& roots, const LagrangianGradient& gradient_at,
                                      const std::vector<double>& nudges) {
  const std::size_t n = roots.n;
  const std::vector<double> here = gradient_at(gradient_at.estimates);
  std::vector<double> forms(roots.size() * n * n), x(here.size());
  for (std::size_t j = 0; j < n; ++j) {
    const auto nudged = [&](double side) {
      for (std::size_t at = 0; at < x.size(); ++at)
        x[at] = gradient_at.estimates[at] +
                side * nudges[at / n] * roots.root(at / n).data()[at % n * n + j];
      return x == gradient_at.estimates ? here : gradient_at(x);
    };
    const std::vector<double> below = nudged(-1), above = nudged(1);
    for (std::size_t at = 0; at < x.size(); ++at) {
      const bool has_below = std::isfinite(below[at]), has_above = std::isfinite(above[at]);
      const double change = (has_above ? above : here)[at] - (has_below ? below : here)[at];
      if (!roots.root(at / n).row(static_cast<Eigen::Index>(at % n)).isZero(0))
        forms[at * n + j] = change / (nudges[at / n] * ((has_below ? 1 : 0) + (has_above ? 1 : 0)));
    }
  }
  for (std::size_t at = 0; at < roots.size(); ++at) {
    const Eigen::MatrixXd product = roots.root(at).transpose().lazyProduct(roots.square(forms, at));
    roots.square(forms, at) = (product + product.transpose()) / 2;
  }
  return forms;
}

/// A logpdf with kinks has no curvature between them, so the solve took its fit for `singular`. It
/// has converged where it ended on a kink, or on the level stretch between two.
void restore_kinked(Roots& roots, const LagrangianGradient& gradient_at) {
  constexpr double kLevelSlope = 1e-3;
  if (std::ranges::count(roots.sources, Roots::Source::kinked) == 0) return;
  const std::vector<double> gradients = gradient_at(gradient_at.estimates);
  for (std::size_t at = 0; at < roots.size(); ++at) {
    const Eigen::Map<const Eigen::RowVectorXd> gradient(&gradients[at * roots.n],
                                                        roots.root(at).cols());
    const double slope =
        gradient.lazyProduct(roots.root(at).leftCols(gradient.size() - std::ssize(roots.shared)))
            .norm();
    Status& status = roots.result.status[roots.fits[at]];
    if (roots.sources[at] == Roots::Source::kinked && status == Status::singular &&
        slope < (roots.result.kink[roots.fits[at]] != 0 ? HUGE_VAL : kLevelSlope))
      status = Status::converged;
  }
}

}  // namespace

void observe_information(Roots& roots) {
  using Source = Roots::Source;
  const Function& model = *roots.range.batch.function;
  const bool has_expected = !has_logpdf(model) && !model.called_cost,
             is_joint = !roots.shared.empty();
  std::vector<double> nudges;
  for (std::size_t at = 0; at < roots.size(); ++at) {
    const Source source = roots.sources[at];
    const bool is_on_kink = roots.result.kink[roots.fits[at]] != 0;
    nudges.push_back(source == Source::kinked ? kKinkedNudge
                     : source == Source::hessian || source == Source::edge ||
                             (is_on_kink && has_expected)
                         ? 0
                         : kNudge);
  }
  const auto is_open = [&] { return std::ranges::count(nudges, 0) < std::ssize(nudges); };
  if (!is_open() || (is_joint && std::ranges::count(nudges, 0) > 0)) return;
  if (is_joint) std::ranges::fill(nudges, std::ranges::max(nudges));
  const LagrangianGradient gradient_at(roots);
  for (int pass = 0; pass < kMostPasses && is_open(); ++pass) {
    std::vector<double> errors;
    for (std::size_t at = 0; at < roots.size() * roots.n; ++at)
      errors.push_back(
          roots.root(at / roots.n).row(static_cast<Eigen::Index>(at % roots.n)).norm());
    const std::vector<char> is_definite =
        roots.invert(hessians_in_roots(roots, gradient_at, nudges));
    std::vector<double> next(nudges.size());
    for (std::size_t at = 0; at < roots.size(); ++at) {
      if (nudges[at] == 0) continue;
      if (is_definite[at] == 0 && !has_expected && pass == 0) {
        roots.root(at) = (roots.root(at).array() == 0).select(roots.root(at), std::nan(""));
        continue;
      }
      for (std::size_t i = 0; i < roots.n; ++i) {
        const double ratio =
            roots.root(at).row(static_cast<Eigen::Index>(i)).norm() / errors[at * roots.n + i];
        if (std::pow(std::max(ratio, 1 / ratio), 2) >
            (nudges[at] == kNudge ? kMostCurvature : kMostKinkedCurvature))
          next[at] = nudges[at];
      }
    }
    if (is_joint) std::ranges::fill(next, std::ranges::max(next));
    nudges = std::move(next);
  }
  restore_kinked(roots, gradient_at);
}

}  // namespace superlin::detail
