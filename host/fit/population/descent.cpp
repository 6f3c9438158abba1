#include "fit/population/descent.hpp"

#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "core/step/orthogonal.hpp"
#include "engine/dispatch/bounds.hpp"
#include "model/distributions/effects.hpp"
#include "model/distributions/families.hpp"
#include "model/stages.hpp"
#include "solve/constraints/constrained.hpp"

namespace superlin::detail {
namespace {

using Eigen::Index;

constexpr std::size_t kMostPopulationSteps = 200, kPointsSeen = 8;
constexpr int kMostSettlings = 8, kMostLooks = 3, kMostLowerings = 8;
/// In standard errors: a stall this near the minimum is the end, and finer nodes are asked again
/// after a move of this length.
constexpr double kQuadratureNoise = 0.02, kRefinedReach = 1.5;
/// The least variance that the iteration may try, in its own standard errors.
constexpr double kLeastVariance = 1e-3;
/// Near 0 a standard deviation has next to no information. This share of the root of its
/// variance's keeps its steps finite.
constexpr double kLeastSdCurvature = 0.1;
/// A null direction gets this much curvature, so that rounding in the gradient does not drive it.
constexpr double kNullRidge = 1e-9;
/// In squared standard errors: the shortest step whose secant is more than noise, and how far one
/// holds, at least and for each subject.
constexpr double kShortestSecant = 1e-5, kSecantReach = 4, kSecantReachEach = 0.05;
/// Powell's damping keeps this share of the curvature along a secant.
constexpr double kKeptCurvature = 0.2;
/// Within this squared distance, times the cube root of the subjects, the trapezoid rule on the
/// gradients is good to a few thousandths of a unit of log-likelihood.
constexpr double kTrapezoidReach = 0.1;
/// The most by which that may differ from the quadrature's value, times the root of the subjects.
constexpr double kMostTrapezoidChange = 0.02;

double squared_length(const Eigen::VectorXd& step, const Eigen::MatrixXd& metric) {
  return step.dot(metric.lazyProduct(step));
}

bool is_spoken_of(const Function& model, std::size_t parameter) {
  const auto reads = [&](NodeId root) {
    return std::ranges::count(variables_under(model.graph, root), parameter) > 0;
  };
  return std::ranges::any_of(model.constraints, reads, &Constraint::gap) ||
         std::ranges::any_of(model.distributions, [&](const Distribution& own) {
           return reads(own.observed) || std::ranges::any_of(own.arguments, reads);
         });
}

}  // namespace

PopulationProblem::PopulationProblem(Subjects& subjects, const Limits& given)
    : subjects(subjects),
      effects(*subjects.model.effects),
      lower(subjects.model.variables.size(), -HUGE_VAL),
      upper(lower.size(), HUGE_VAL),
      priors(priors_as_objective(subjects.model)) {
  const Function& model = subjects.model;
  for (const std::size_t i : effects.sds) lower[i] = 0;
  for (const std::size_t i : effects.correlations) lower[i] = -1, upper[i] = 1;
  BatchSize size;
  size.require(subjects.size(), "the subjects");
  const Bounds bounds(given, model.variables, size, "bounds");
  for (std::size_t i = 0; i < lower.size(); ++i) {
    for (std::size_t row = 0; row < bounds.rows; ++row)
      lower[i] = std::max(lower[i], bounds.lower[row][i]),
      upper[i] = std::min(upper[i], bounds.upper[row][i]);
    if (lower[i] > upper[i])
      refuse("the bounds leave the population's {} no value that it can have",
             printable(model.variables[i]));
    if (is_residual_sd(model, i) &&
        (subjects.options.absolute_sigma || subjects.options.loss == Loss::poisson))
      lower[i] = upper[i] = 1;
  }
  if (effects.correlations.size() > 1 &&
      std::ranges::all_of(effects.correlations, [&](std::size_t i) {
        return lower[i] == -1 && upper[i] == 1 && !is_spoken_of(model, i);
      }))
    kind = Correlations::partial;
}

void PopulationProblem::add_priors(MarginalLikelihood::Point& point) const {
  if (!priors || std::isnan(point.cost)) return;
  const Batch batch = bare_batch(*priors);
  Evaluator evaluator(batch, prepare(*priors, {}), 1);
  const Program& program = evaluator.program();
  const auto add = [&](std::size_t, core::Strided<double> cells) {
    point.cost += cells[program.frame.value()];
    for (Index i = 0; i < size(); ++i) {
      point.gradient[i] += cells[program.frame.gradient() + i];
      for (Index j = program.envelope.first[i]; j <= i; ++j)
        point.information(j, i) = point.information(i, j) +=
            cells[program.frame.hessian() + program.envelope.offset[i] + j];
    }
  };
  evaluator.for_each(
      0, 1, std::identity(), [&](std::size_t) { return point.values.data(); }, add);
  if (!std::isfinite(point.cost + point.gradient.sum() + point.information.sum()))
    point.cost = std::nan("");
}

PopulationFit::PopulationFit(const PopulationProblem& problem, std::vector<std::size_t> subjects,
                             Eigen::VectorXd start)
    : problem(&problem),
      likelihood(problem.subjects, problem.kind, std::move(subjects), start),
      values(std::move(start)) {}

void PopulationFit::forget_costs() {
  last_ = {};
  seen_.clear();
}

const MarginalLikelihood::Point& PopulationFit::at(const Eigen::VectorXd& wanted) {
  if (last_.values.size() > 0 && last_.values == wanted) return last_;
  last_ = likelihood.at(wanted);
  problem->add_priors(last_);
  if (watch && std::isfinite(last_.cost)) watch(last_.cost);
  return last_;
}

std::vector<char> PopulationFit::free_values() const {
  std::vector<char> is_free;
  for (Index i = 0; i < values.size(); ++i) is_free.push_back(problem->is_fixed(i) ? 0 : 1);
  return is_free;
}

EffectVector PopulationFit::sds_of_errors(double errors) {
  return at(values).variance_information.unaryExpr([&](double information) {
    return information > 0 ? std::sqrt(errors / std::sqrt(information)) : 0;
  });
}

std::vector<double> PopulationFit::raised_lower() {
  std::vector<double> lower = problem->lower;
  const EffectVector least = sds_of_errors(kLeastVariance);
  for (Index j = 0; j < least.size(); ++j) {
    const std::size_t i = problem->effects.sds[j];
    lower[i] = std::clamp(least[j], lower[i], problem->upper[i]);
  }
  return lower;
}

// A variance is the square of its parameter, so its slope is a part of that one's curvature.
ScaledInformation PopulationFit::information_at(const MarginalLikelihood::Point& point) const {
  Eigen::MatrixXd matrix = point.information;
  for (Index j = 0; j < point.variance_slope.size(); ++j) {
    const auto i = static_cast<Index>(problem->effects.sds[j]);
    matrix(i, i) += std::max(2 * point.variance_slope[j], 0.0) +
                    kLeastSdCurvature * std::sqrt(point.variance_information[j]);
  }
  return {matrix, free_values()};
}

// The gradient differs a little from the slope of the quadrature's value, and is the better of the
// two. So near a point that has been seen, the cost is the integral of the gradient from there.
double PopulationFit::remember(const MarginalLikelihood::Point& point,
                               const Eigen::MatrixXd& metric) {
  const double subjects = likelihood.weights.sum();
  const auto distance = [&](const Seen& seen) {
    return squared_length(point.values - seen.values, metric);
  };
  double cost = point.cost;
  if (const auto nearest = std::ranges::min_element(seen_, {}, distance); nearest != seen_.end()) {
    const double length = distance(*nearest);
    const Eigen::VectorXd step = point.values - nearest->values;
    if (length == 0) return nearest->cost;
    // Where the information has vanished, a point that is far away seems near.
    const double integral = nearest->cost + step.dot(point.gradient + nearest->gradient) / 2;
    if (length < kTrapezoidReach * std::cbrt(subjects) &&
        std::abs(integral - cost) < kMostTrapezoidChange * std::sqrt(subjects))
      cost = integral;
    if (length > kShortestSecant && length < kSecantReach + kSecantReachEach * subjects)
      secants_.push_back({point.values - step / 2, step, point.gradient - nearest->gradient});
  }
  seen_.push_back({point.values, point.gradient, cost});
  if (seen_.size() > kPointsSeen) seen_.pop_front();
  if (std::ssize(secants_) > 2 * values.size()) secants_.pop_front();
  return cost;
}

// Fisher's information alone would converge only linearly. BFGS adds what the last steps showed.
Eigen::MatrixXd PopulationFit::with_secants(const Eigen::VectorXd& here,
                                            const Eigen::MatrixXd& metric) const {
  const double reach = kSecantReach + kSecantReachEach * likelihood.weights.sum();
  Eigen::MatrixXd matrix = metric;
  for (const Secant& secant : secants_) {
    const Eigen::VectorXd expected = matrix.lazyProduct(secant.step);
    const double curvature = expected.dot(secant.step), found = secant.change.dot(secant.step);
    if (squared_length(here - secant.middle, metric) > reach || !(curvature > 0)) continue;
    const double share = found >= kKeptCurvature * curvature
                             ? 1
                             : (1 - kKeptCurvature) * curvature / (curvature - found);
    const Eigen::VectorXd change = share * secant.change + (1 - share) * expected;
    matrix += change.lazyProduct(change.transpose()) / change.dot(secant.step) -
              expected.lazyProduct(expected.transpose()) / curvature;
  }
  return matrix;
}

double PopulationFit::evaluate(std::span<const double> x, std::span<double> gradient,
                               std::span<double> triangle) {
  const MarginalLikelihood::Point& point =
      at(Eigen::Map<const Eigen::VectorXd>(x.data(), values.size()));
  if (std::isnan(point.cost)) return point.cost;
  const Eigen::MatrixXd metric = information_at(point).matrix(kNullRidge);
  const double cost = remember(point, metric);
  std::ranges::copy(point.gradient, gradient.begin());
  const ScaledInformation curvature(with_secants(point.values, metric), free_values());
  for (Index k = 0; k < values.size(); ++k) {
    Eigen::VectorXd row = curvature.spectrum.vectors.col(k).cwiseProduct(curvature.lengths);
    core::rotate_in<double>(static_cast<int>(row.size()), curvature.spectrum.values[k], row.data(),
                            triangle.data());
  }
  return cost + kDensityCeiling * likelihood.points();
}

std::unique_ptr<CalledFit> PopulationFit::called(std::vector<double> lower,
                                                 std::vector<double> upper,
                                                 std::span<const char> is_binding) {
  const Function& model = problem->subjects.model;
  const auto function = std::make_shared<Function>();
  function->variables = model.variables;
  function->called_cost = {
      [this](auto x, auto gradient, auto triangle) { return evaluate(x, gradient, triangle); },
      [this] { return static_cast<std::size_t>(likelihood.points()); }};
  function->noisy_step = kQuadratureNoise / std::sqrt(2 * kDensityCeiling);
  for (const Constraint& constraint : model.constraints)
    adopt_constraint(model, constraint, *function, std::identity());
  for (std::size_t k = 0; k < is_binding.size(); ++k) {
    if (is_binding[k] != 0) function->constraints[k].relation = Relation::equal;
  }
  return std::make_unique<CalledFit>(function, Loss::likelihood, std::move(lower),
                                     std::move(upper));
}

// Every member of a communicator takes these steps, and they divide the subjects' work.
Solver PopulationFit::solver(double precision) const {
  Runner& runner = problem->subjects.runner;
  const Solver& asked = runner.solver();
  const bool is_limited =
      asked.max_iterations == kAutomaticIterations && problem->subjects.model.constraints.empty();
  return {.max_iterations = is_limited ? kMostPopulationSteps : asked.max_iterations,
          .tolerance = std::max(asked.tolerance.value_or(0),
                                precision / std::sqrt(2 * kDensityCeiling * likelihood.points())),
          .device = Device::cpu,
          .progress = [&runner](std::size_t, std::size_t) { return runner.go_on(); }};
}

void PopulationFit::solve(std::vector<double> lower, std::vector<double> upper, double precision) {
  const std::unique_ptr<CalledFit> fit = called(std::move(lower), std::move(upper));
  const Solver own = solver(precision);
  Runner runner(fit->batch, own, {});
  SubBatch sub_batch;
  sub_batch.add(0, {values.data(), fit->lower.size()});
  solve_constrained(runner, sub_batch);
  status = problem->subjects.runner.go_on() ? sub_batch.status[0] : Status::cancelled;
  iterations += sub_batch.iterations[0];
  if (!sub_batch.violation.empty()) violation = sub_batch.violation[0];
  if (has_value(status)) std::ranges::copy(sub_batch.x, values.begin());
  // An interrupted fit keeps the best of its last points.
  if (status == Status::cancelled && !seen_.empty())
    values = std::ranges::min(seen_, {}, &Seen::cost).values;
}

void PopulationFit::descend(double precision) {
  std::vector<double> lower;
  for (int round = 0; round < kMostLowerings; ++round) {
    if (std::isnan(cost())) {
      status = problem->subjects.runner.go_on() ? Status::non_finite : Status::cancelled;
      return;
    }
    // The least variance depends on where the fit stands, and may have been far too large.
    const std::vector<double> raised = raised_lower();
    if (round > 0 && std::ranges::none_of(problem->effects.sds, [&](std::size_t i) {
          return values[static_cast<Index>(i)] <= lower[i] && 2 * raised[i] < lower[i];
        }))
      break;
    solve(lower = raised, problem->upper, precision);
    if (!has_value(status)) return;
  }
  settle_zeros(lower, precision);
}

void PopulationFit::settle_zeros(const std::vector<double>& raised, double precision) {
  const RandomEffects& effects = problem->effects;
  std::vector<double> lower = raised, upper = problem->upper;
  Eigen::VectorXd zeroed = values;
  const auto hold = [&](std::size_t i, double value) {
    zeroed[static_cast<Index>(i)] = lower[i] = upper[i] =
        std::clamp(value, problem->lower[i], problem->upper[i]);
  };
  for (const std::size_t i : effects.sds) {
    if (values[static_cast<Index>(i)] <= raised[i]) hold(i, 0);
  }
  // A prior or a constraint may rule out 0.
  if (zeroed == values || !problem->subjects.model.constraints.empty() ||
      std::isnan(at(zeroed).cost))
    return;
  // An effect with no spread has no correlation.
  if (effects.correlated == 2 && (upper[effects.sds[0]] == 0 || upper[effects.sds[1]] == 0))
    hold(effects.correlations[0], 0);
  values = zeroed;
  solve(lower, upper, precision);
}

void PopulationFit::refine() {
  likelihood.refine(values, information_at(at(values)).whitening());
  forget_costs();
}

void PopulationFit::settle() {
  descend(kRough);
  bool has_moved = true;
  for (int round = 0; round < kMostSettlings && has_value(status); ++round) {
    if (has_moved && likelihood.look_around(values)) {
      forget_costs();
      descend(kRough);
      if (round < kMostLooks) continue;
    }
    if (!has_value(status) || std::isnan(cost())) break;
    const Eigen::VectorXd before = values;
    refine();
    descend(kPrecise);
    if (!has_value(status) || std::isnan(cost())) break;
    has_moved = !(squared_length(values - before, information_at(at(values)).matrix(0)) <
                  kRefinedReach * kRefinedReach);
    if (!has_moved && likelihood.accept_refinement(values)) break;
    if (round + 1 == kMostSettlings && status == Status::converged) status = Status::stalled;
  }
  if (has_value(status) && std::isnan(cost()))
    status = problem->subjects.runner.go_on() ? Status::non_finite : Status::cancelled;
}

}  // namespace superlin::detail
