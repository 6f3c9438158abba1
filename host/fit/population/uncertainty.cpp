#include "fit/population/uncertainty.hpp"

#include <cmath>

#include "base/text.hpp"
#include "fit/collector.hpp"
#include "inference/curvature.hpp"
#include "inference/derived.hpp"
#include "inference/draws/bootstrap.hpp"
#include "inference/draws/draws.hpp"
#include "inference/propagation.hpp"
#include "model/distributions/effects.hpp"
#include "model/distributions/families.hpp"
#include "model/structure.hpp"

namespace superlin::detail {
namespace {

using Eigen::Index;

/// A variance of 0 hides what it is confounded with, so that is sought at this many of its errors.
constexpr double kLiftedVariance = 0.3;
/// A direction is null where the subjects' gradients vary along it by this share of what the
/// information promises. A value has a part in it from this share of the largest on.
constexpr double kNullScatter = 1e-4, kNullPart = 0.02;
/// In standard errors: the precision of a profile's points and of a bootstrap's refits, and what
/// the last rise in the nodes may have moved an answer that counts as converged.
constexpr double kProfilePrecision = 0.01, kRefitPrecision = 0.02, kMostDoubt = 0.2;
/// A value whose variance the others raise by this factor is moved by one standard error, in so
/// many steps. The cost should then rise by 1/2. If it rises by less than kLeastValleyRise, the
/// data determine neither that value nor those that have this correlation with it.
constexpr double kValleyInflation = 10, kLeastValleyRise = 0.02, kValleyCorrelation = 0.8;
constexpr int kValleySteps = 4;
/// Without more than this share of its subjects, a fit is not of the population that was given.
constexpr double kMostLeftOut = 0.1;

/// One fit of the population's values within some bounds, as the inference takes it.
struct CalledRange {
  CalledRange(PopulationFit& fit, std::vector<double> lower, std::vector<double> upper,
              std::span<const char> is_binding = {})
      : called(fit.called(std::move(lower), std::move(upper), is_binding)),
        options(fit.problem->subjects.options) {
    options.loss = Loss::likelihood, options.absolute_sigma = true;
    options.shared.clear();
    options.solver = fit.solver(kProfilePrecision);
  }

  std::unique_ptr<CalledFit> called;
  FitOptions options;
  Runner runner{called->batch, options.solver, {}};
  FitRange range{called->batch, options, runner, 0, 1};
};

class PopulationInference {
 public:
  PopulationInference(PopulationFit& fit, std::uint64_t seed)
      : fit_(fit),
        problem_(*fit.problem),
        effects_(problem_.effects),
        options_(problem_.subjects.options),
        n_(problem_.size()),
        is_held_(n_),
        is_undetermined_(n_),
        seed_(seed) {}

  FitResult run() {
    const CalledRange whole(fit_, problem_.lower, problem_.upper);
    result_ = FitCollector(whole.called->batch, 0, 1, {}).take();
    result_.status[0] = fit_.status;
    if (has_value(fit_.status) && fit_.status != Status::infeasible) measure();
    if (!problem_.subjects.runner.go_on()) result_.status[0] = Status::cancelled;
    result_.iterations[0] = fit_.iterations;
    if (!problem_.subjects.model.constraints.empty()) result_.violation = {fit_.violation};
    searched_ = result_;
    if (fit_.status != Status::non_finite && result_.status[0] != Status::too_few_points)
      take_plain_values();
    if (!options_.derive.empty()) add_derived(whole.range, result_);
    for (Index i = 0; i < n_; ++i) {
      if (is_held_[i] != 0 && result_.standard_errors[i] == 0)
        result_.standard_errors[i] = std::nan("");
    }
    if (options_.intervals == Intervals::wald) add_intervals(whole.range, nullptr, {}, result_);
    if (options_.intervals == Intervals::bootstrap) add_sample(whole.range, resample(), result_);
    if (options_.intervals == Intervals::profile) profile();
    if (options_.intervals == Intervals::bootstrap) {
      result_.derived_intervals = result_.draws.derived_intervals;
    } else if (options_.intervals != Intervals::none && !options_.derive.empty()) {
      add_derived_intervals(whole.range, result_);
    }
    return std::move(result_);
  }

 private:
  [[nodiscard]] double value(std::size_t i) const { return fit_.values[static_cast<Index>(i)]; }
  [[nodiscard]] bool is_on_bound(std::size_t i) const {
    return !problem_.is_fixed(i) &&
           (value(i) <= problem_.lower[i] || value(i) >= problem_.upper[i]);
  }

  /// At 0 and at a correlation of 1 the likelihood ends, and has no curvature to speak of.
  void hold_edges() {
    for (const std::size_t i : effects_.sds) is_held_[i] = is_on_bound(i) && value(i) == 0;
    for (std::size_t i = 1, k = 0; i < effects_.correlated; ++i) {
      for (std::size_t j = 0; j < i; ++j, ++k) {
        const std::size_t own = effects_.correlations[k];
        bool is_idle = value(effects_.sds[i]) == 0 || value(effects_.sds[j]) == 0;
        // An effect that the earlier ones explain wholly has no further partial correlations.
        for (std::size_t before = 0; before < j && problem_.kind == Correlations::partial;
             ++before) {
          for (const std::size_t effect : {i, j})
            is_idle =
                is_idle ||
                std::abs(value(effects_.correlations[effect * (effect - 1) / 2 + before])) == 1;
        }
        is_held_[own] = !problem_.is_fixed(own) && (is_idle || std::abs(value(own)) == 1);
      }
    }
  }

  /// The gradient of a constraint's gap, by steps that are small beside these units.
  [[nodiscard]] Eigen::VectorXd slope_of(const Part& gap, const Eigen::VectorXd& units) const {
    std::vector<double> scratch;
    Eigen::VectorXd slope = Eigen::VectorXd::Zero(n_);
    for (Index i = 0; i < n_; ++i) {
      const double step = units[i] * kProfilePrecision;
      const Eigen::VectorXd moved = fit_.values + Eigen::VectorXd::Unit(n_, i) * step;
      if (step > 0)
        slope[i] =
            (gap(moved.data(), nullptr, scratch) - gap(fit_.values.data(), nullptr, scratch)) /
            step;
    }
    return slope;
  }

  /// A penalty that makes each equality as stiff as the data make any direction.
  [[nodiscard]] Eigen::MatrixXd equality_information(const Eigen::VectorXd& units) const {
    const Function& model = problem_.subjects.model;
    Eigen::MatrixXd sum = Eigen::MatrixXd::Zero(n_, n_);
    for (const auto& [gap, relation] : model.constraints) {
      const Eigen::VectorXd slope = slope_of(Part(model.graph, gap), units);
      const double length = slope.cwiseProduct(units).squaredNorm();
      if (relation == Relation::equal && length > 0)
        sum += slope.lazyProduct(slope.transpose()) / length;
    }
    return sum;
  }

  [[nodiscard]] std::vector<char> binding_constraints() {
    const Function& model = problem_.subjects.model;
    const Eigen::VectorXd units =
        ScaledInformation(fit_.at(fit_.values).information, fit_.free_values()).units;
    std::vector<char> is_binding;
    std::vector<double> scratch;
    for (const Constraint& constraint : model.constraints) {
      const Part gap(model.graph, constraint.gap);
      const double unit = slope_of(gap, units).cwiseProduct(units).norm();
      is_binding.push_back(
          std::abs(gap(fit_.values.data(), nullptr, scratch)) < kProfilePrecision * unit ? 1 : 0);
    }
    return is_binding;
  }

  // The linear model's information misses some null directions: one point for each subject cannot
  // tell an effect from the noise. No subject's gradient has a part along those.
  [[nodiscard]] std::vector<Eigen::VectorXd> null_directions() {
    std::vector<char> is_free = fit_.free_values();
    Eigen::VectorXd lifted = fit_.values;
    const EffectVector sds = fit_.sds_of_errors(kLiftedVariance);
    for (Index j = 0; j < sds.size(); ++j) {
      if (is_held_[effects_.sds[j]] != 0) lifted[static_cast<Index>(effects_.sds[j])] = sds[j];
    }
    for (const std::size_t i : effects_.correlations) is_free[i] &= is_held_[i] == 0 ? 1 : 0;
    MarginalLikelihood::Point point = fit_.at(lifted);
    if (std::isnan(point.cost)) return {};
    const Eigen::MatrixXd stiffness =
        equality_information(ScaledInformation(point.information, is_free).units);
    const ScaledInformation information(point.information + stiffness, is_free);
    std::vector<Eigen::VectorXd> found;
    for (Index k = 0; k < n_; ++k) {
      if (information.spectrum.values[k] <= ScaledInformation::kNull)
        found.emplace_back(information.spectrum.vectors.col(k));
    }
    const Eigen::MatrixXd scores = point.terms.bottomRows(n_), whitening = information.whitening();
    if (scores.cols() <= std::ranges::count(is_free, 1) + 1) return found;
    point.information = scores.lazyProduct(scores.transpose()) + stiffness;
    problem_.add_priors(point);
    const Eigen::MatrixXd half = whitening.lazyProduct(point.information);
    Eigen::MatrixXd scatter = half.lazyProduct(whitening.transpose());
    // What is fixed or null already has no part in this. Whitened, all the rest has a unit matrix.
    const Eigen::MatrixXd seen = whitening.lazyProduct(information.matrix(0));
    scatter += Eigen::MatrixXd::Identity(n_, n_) - seen.lazyProduct(whitening.transpose());
    const Eigensystem spectrum = spectrum_of(scatter);
    for (Index k = 0; k < n_ && spectrum.values[k] < kNullScatter; ++k) {
      const Eigen::VectorXd direction = whitening.transpose()
                                            .lazyProduct(spectrum.vectors.col(k))
                                            .cwiseProduct(information.lengths)
                                            .normalized();
      // A parameter that only one subject reads has no scatter either, and is well determined.
      if (has_logpdf(problem_.subjects.model) ||
          std::ranges::any_of(effects_.sds, [&](std::size_t i) {
            return std::abs(direction[static_cast<Index>(i)]) > kNullPart;
          }))
        found.push_back(direction);
    }
    return found;
  }

  /// Holds one value of each null direction, so that the others have a Hessian.
  void hold_undetermined() {
    std::vector<Eigen::VectorXd> directions = null_directions();
    for (std::size_t k = 0; k < directions.size(); ++k) {
      const Eigen::VectorXd sizes = directions[k].cwiseAbs();
      const Index pivot = std::ranges::max_element(sizes) - sizes.begin();
      for (Index i = 0; i < n_; ++i)
        is_undetermined_[i] |= sizes[i] > kNullPart * sizes[pivot] ? 1 : 0;
      is_held_[pivot] = 1;
      for (Eigen::VectorXd& later : std::span(directions).subspan(k + 1))
        later -= directions[k] * (later[pivot] / directions[k][pivot]);
    }
  }

  /// Returns whether the Hessian of the values that are not held is definite.
  bool measure_hessian(std::span<const char> is_binding = {}) {
    std::vector<double> lower = problem_.lower, upper = problem_.upper;
    for (Index i = 0; i < n_; ++i) {
      if (is_held_[i] != 0) lower[i] = upper[i] = value(i);
    }
    const CalledRange held(fit_, lower, upper, is_binding);
    result_.status[0] = fit_.status;
    result_.parameters.assign(fit_.values.begin(), fit_.values.end());
    for_each_roots(held.range, std::array<std::size_t, 1>{}, result_, [](Roots& roots) {
      observe_information(roots);
      roots.store();
    });
    result_.covariance_root.clear();
    return std::ranges::none_of(result_.standard_errors,
                                [](double error) { return std::isnan(error); });
  }

  /// Whether the cost stays level as value i moves by `way`, while the others follow.
  [[nodiscard]] bool is_level(Index i, double way) {
    const double end = fit_.values[i] + way, lowest = fit_.cost();
    if (end <= problem_.lower[i] || end >= problem_.upper[i]) return false;
    PopulationProblem holding = problem_;
    PopulationFit other = fit_;
    other.problem = &holding;
    // A valley bends, so it is followed in steps.
    for (int step = 0; step < kValleySteps; ++step) {
      holding.lower[i] = holding.upper[i] = other.values[i] += way / kValleySteps;
      other.forget_costs();
      other.descend(PopulationFit::kPrecise);
      if (!has_value(other.status) || !(other.cost() < lowest + kLeastValleyRise)) return false;
    }
    return true;
  }

  // Along a valley that levels off, the iteration ends wherever its steps gain too little, and the
  // Hessian there is chance.
  void find_open_valleys() {
    const Eigen::MatrixXd information = fit_.at(fit_.values).information;
    const Eigen::Map<const Eigen::MatrixXd> covariance(result_.covariance.data(), n_, n_);
    for (const std::size_t number : problem_.subjects.numbers) {
      const auto i = static_cast<Index>(number);
      const double error = std::sqrt(covariance(i, i));
      if (is_undetermined_[i] != 0 ||
          !(covariance(i, i) * std::abs(information(i, i)) > kValleyInflation) ||
          !(is_level(i, error) || is_level(i, -error)))
        continue;
      for (Index j = 0; j < n_; ++j)
        is_undetermined_[j] |=
            std::abs(covariance(i, j)) > kValleyCorrelation * error * std::sqrt(covariance(j, j))
                ? 1
                : 0;
    }
  }

  void measure() {
    hold_edges();
    hold_undetermined();
    bool is_definite = measure_hessian();
    // Where a bound or a constraint holds, the cost need not curve upward across it.
    if (!is_definite && result_.status[0] != Status::too_few_points) {
      for (Index i = 0; i < n_; ++i) is_held_[i] |= is_on_bound(i) ? 1 : 0;
      is_definite = measure_hessian(binding_constraints());
    }
    if (result_.status[0] == Status::too_few_points) return;
    if (is_definite && fit_.status == Status::converged) find_open_valleys();
    result_.dof[0] -= std::ranges::count(is_held_, 1);
    std::vector<std::string> names;
    for (Index i = 0; i < n_; ++i) {
      if (is_undetermined_[i] == 0) continue;
      names.push_back(problem_.subjects.model.variables[i]);
      result_.standard_errors[i] = std::nan("");
      for (Index j = 0; j < n_; ++j)
        result_.covariance[i * n_ + j] = result_.covariance[j * n_ + i] = std::nan("");
    }
    if (!names.empty()) {
      result_.status[0] = Status::singular;
      result_.notes.push_back(fmt::format("the data cannot {} {}",
                                          names.size() > 1 ? "tell apart" : "determine",
                                          list_names(names)));
    } else if (!is_definite && fit_.status == Status::converged) {
      result_.status[0] = Status::singular;
      result_.notes.emplace_back(
          "the likelihood has no strict maximum at these values, so they have no errors");
    } else if (const auto left_out = static_cast<double>(fit_.likelihood.left_out());
               fit_.status == Status::converged &&
               left_out >
                   std::max(1.0, kMostLeftOut * (left_out + fit_.likelihood.weights.sum()))) {
      result_.status[0] = Status::stalled;
      result_.notes.push_back(
          fmt::format("the model has no likelihood for {} subjects, so these are the values of the "
                      "others alone",
                      left_out));
    } else if (fit_.status == Status::converged && !(fit_.likelihood.doubt.step <= kMostDoubt)) {
      result_.status[0] = Status::stalled;
      result_.notes.push_back(fmt::format(
          "the integrals have not settled at {} nodes: their last rise moved the values by {:.2g} "
          "standard errors. Look for a jump in the model, or for effects that leave its domain",
          fit_.likelihood.doubt.nodes, fit_.likelihood.doubt.step));
    }
  }

  void take_plain_values() {
    Eigen::VectorXd values = fit_.values;
    if (problem_.kind == Correlations::partial) {
      const Eigen::MatrixXd jacobian = to_plain_correlations(effects_, values);
      Eigen::Map<Eigen::MatrixXd> covariance(result_.covariance.data(), n_, n_);
      // A NaN must reach only the values that depend on its own.
      for (int side = 0; side < 2; ++side) {
        const Eigen::MatrixXd before = covariance.transpose();
        covariance.setZero();
        for (Index at = 0; at < n_ * n_; ++at) {
          if (jacobian(at / n_, at % n_) != 0)
            covariance.row(at / n_) += jacobian(at / n_, at % n_) * before.row(at % n_);
        }
      }
      for (const std::size_t i : effects_.correlations)
        result_.standard_errors[i] = std::sqrt(result_.covariance[i * (n_ + 1)]);
    }
    result_.parameters.assign(values.begin(), values.end());
  }

  /// Profiles the chosen values of `found`, whose correlations are of the likelihood's kind.
  void profile_some(FitResult found, const auto& is_chosen) {
    const std::vector<double> lower = fit_.raised_lower();
    const EffectVector scales = fit_.sds_of_errors(1);
    for (Index j = 0; j < scales.size(); ++j) {
      const std::size_t i = effects_.sds[j];
      found.parameters[i] = std::max(found.parameters[i], lower[i]);
      if (is_held_[i] != 0) found.standard_errors[i] = scales[j];
    }
    for (Index i = 0; i < n_; ++i) {
      if (is_held_[i] != 0 && found.standard_errors[i] == 0)
        found.standard_errors[i] = std::nan("");
      if (!is_chosen(i)) found.standard_errors[i] = 0;
    }
    const CalledRange raised(fit_, lower, problem_.upper);
    add_intervals(raised.range, nullptr, {}, found);
    for (Index at = 0; at < 2 * n_; ++at) {
      if (!is_chosen(at / 2)) continue;
      result_.interval_at_bound[at] = found.interval_at_bound[at];
      result_.intervals[at] =
          found.intervals[at] == lower[at / 2] ? problem_.lower[at / 2] : found.intervals[at];
    }
  }

  // Only a correlation's own profile depends on how the correlations are given.
  void profile() {
    result_.intervals.assign(2 * n_, std::nan(""));
    result_.interval_at_bound.assign(2 * n_, 0);
    if (result_.status[0] != Status::converged && result_.status[0] != Status::singular) return;
    std::vector<char> is_later(n_);
    for (std::size_t i = 2; i < effects_.correlated && problem_.kind == Correlations::partial;
         ++i) {
      for (std::size_t j = 1; j < i; ++j) is_later[effects_.correlations[i * (i - 1) / 2 + j]] = 1;
    }
    profile_some(searched_, [&](Index i) { return is_later[i] == 0; });
    // At the edge of the plain correlations' domain, the iteration would stall.
    if (problem_.kind == Correlations::plain ||
        std::ranges::any_of(effects_.correlations, [&](std::size_t i) { return is_held_[i] != 0; }))
      return;
    const PopulationFit before = fit_;
    fit_.likelihood.kind = Correlations::plain;
    to_plain_correlations(effects_, fit_.values);
    fit_.refine();
    profile_some(result_, [&](Index i) { return is_later[i] != 0; });
    fit_ = before;
  }

  /// Refits to subjects that are drawn with replacement.
  Sample resample() {
    Runner& runner = problem_.subjects.runner;
    Sample sample{.width = static_cast<std::size_t>(n_)};
    if (result_.status[0] != Status::converged) return sample;
    FitStream random(seed_, 0);
    runner.total = options_.draws;
    for (runner.done = 0; runner.done < options_.draws && runner.go_on(); ++runner.done) {
      PopulationFit refit = fit_;
      Eigen::VectorXd& weights = refit.likelihood.weights.setZero();
      for (Index k = 0; k < weights.size(); ++k)
        ++weights[static_cast<Index>(random.below(weights.size()))];
      refit.forget_costs();
      refit.descend(kRefitPrecision);
      if (problem_.kind == Correlations::partial) to_plain_correlations(effects_, refit.values);
      if (refit.status == Status::converged)
        sample.rows.insert(sample.rows.end(), refit.values.begin(), refit.values.end());
    }
    sample.failed = static_cast<std::uint32_t>(options_.draws - sample.size());
    sample.is_trusted = sample.failed <= kMostFailedRefits * static_cast<double>(options_.draws) &&
                        fit_.likelihood.included().size() >= kFewestResampled;
    return sample;
  }

  PopulationFit& fit_;
  const PopulationProblem& problem_;
  const RandomEffects& effects_;
  const FitOptions& options_;
  Index n_;
  /// By value: whether the Hessian leaves it out, and whether the data leave it open.
  std::vector<char> is_held_, is_undetermined_;
  /// The result, and the same with the correlations as the iteration has them.
  FitResult result_, searched_;
  std::uint64_t seed_;
};

}  // namespace

FitResult infer_population(PopulationFit& fit, std::uint64_t seed) {
  return PopulationInference(fit, seed).run();
}

}  // namespace superlin::detail
