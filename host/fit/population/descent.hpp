// A population's values: the usual iteration, run on the marginal likelihood and the priors.
#pragma once

#include <deque>

#include "fit/population/algebra.hpp"
#include "fit/population/marginal.hpp"
#include "solve/called_fit.hpp"

namespace superlin::detail {

/// What stays the same throughout a population's fit.
struct PopulationProblem {
  PopulationProblem(Subjects& subjects, const Limits& bounds);

  [[nodiscard]] Eigen::Index size() const { return std::ssize(lower); }
  [[nodiscard]] bool is_fixed(std::size_t i) const { return lower[i] == upper[i]; }
  /// Adds minus the priors' logarithm to the point.
  void add_priors(MarginalLikelihood::Point& point) const;

  Subjects& subjects;
  const RandomEffects& effects;
  /// The user's, within the ranges of standard deviations and correlations.
  std::vector<double> lower, upper;
  /// Partial wherever nothing else speaks of the correlations, and there are several.
  Correlations kind = Correlations::plain;
  std::shared_ptr<const Function> priors;
};

class PopulationFit {
 public:
  /// In standard errors: how near a search brings each start, and the estimates.
  static constexpr double kRough = 0.1, kPrecise = 0.002;

  PopulationFit(const PopulationProblem& problem, std::vector<std::size_t> subjects,
                Eigen::VectorXd start);

  /// To that precision, with the nodes as they are.
  void descend(double precision);
  /// Descends until neither more nodes nor other modes would move the estimates.
  void settle();
  void refine();
  /// The likelihood has changed, so the costs that were seen no longer hold.
  void forget_costs();

  /// With the priors.
  const MarginalLikelihood::Point& at(const Eigen::VectorXd& values);
  [[nodiscard]] double cost() { return at(values).cost; }
  /// By value, where bounds leave it free.
  [[nodiscard]] std::vector<char> free_values() const;
  /// By effect, the standard deviation whose variance is this many of its own errors.
  [[nodiscard]] EffectVector sds_of_errors(double errors);
  /// The lower bounds, raised for the standard deviations: at 0 the gradient is 0 whatever the data
  /// say, and the iteration would stay there.
  [[nodiscard]] std::vector<double> raised_lower();

  /// The fit that the iteration and the inference see. It calls this one, which must outlive it.
  /// The constraints that `is_binding` marks are equalities there.
  [[nodiscard]] std::unique_ptr<CalledFit> called(std::vector<double> lower,
                                                  std::vector<double> upper,
                                                  std::span<const char> is_binding = {});
  [[nodiscard]] Solver solver(double precision) const;

  const PopulationProblem* problem;
  MarginalLikelihood likelihood;
  Eigen::VectorXd values;
  Status status = Status::cancelled;
  std::uint32_t iterations = 0;
  double violation = 0;
  /// Sees each cost that is evaluated.
  std::function<void(double cost)> watch;

 private:
  struct Seen {
    Eigen::VectorXd values, gradient;
    double cost;
  };
  struct Secant {
    Eigen::VectorXd middle, step, change;
  };

  double evaluate(std::span<const double> x, std::span<double> gradient,
                  std::span<double> triangle);
  [[nodiscard]] ScaledInformation information_at(const MarginalLikelihood::Point& point) const;
  double remember(const MarginalLikelihood::Point& point, const Eigen::MatrixXd& metric);
  [[nodiscard]] Eigen::MatrixXd with_secants(const Eigen::VectorXd& here,
                                             const Eigen::MatrixXd& metric) const;
  void solve(std::vector<double> lower, std::vector<double> upper, double precision);
  void settle_zeros(const std::vector<double>& raised, double precision);

  MarginalLikelihood::Point last_;
  std::deque<Seen> seen_;
  std::deque<Secant> secants_;
};

}  // namespace superlin::detail
