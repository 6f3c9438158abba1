// The marginal likelihood of a population, as a function of its values.
//
// Most of the work is done with coarse rules. What finer ones add is found at one point, and is
// taken as linear from there, since it bends hundreds of times less than the likelihood.
#pragma once

#include "fit/population/integrals.hpp"

namespace superlin::detail {

class MarginalLikelihood {
 public:
  struct Point {
    Eigen::VectorXd values;
    /// Minus the log-likelihood. Where it is NaN, the rest is missing.
    double cost = std::nan("");
    Eigen::VectorXd gradient{};
    /// Fisher's, of the model that is linear in the effects around each subject's mode.
    Eigen::MatrixXd information{};
    /// By effect, for its variance: the information, and roughly the cost's slope.
    EffectVector variance_information{}, variance_slope{};
    /// A column for each subject that takes part, with its cost and gradient.
    Eigen::MatrixXd terms{};
  };
  /// How much the last rise in the nodes changed the cost, and the estimates in standard errors.
  struct Doubt {
    double cost = 0, step = 0;
    std::size_t nodes = 0;
  };

  /// Takes those of the `chosen` subjects that have a likelihood at these values.
  MarginalLikelihood(Subjects& subjects, Correlations kind, std::vector<std::size_t> chosen,
                     const Eigen::VectorXd& values);

  Point at(const Eigen::VectorXd& values);
  /// Looks for further modes, and for those of the subjects that had none. Returns whether the
  /// function has changed.
  bool look_around(const Eigen::VectorXd& values);
  /// Raises the nodes, and tightens the ODEs' tolerance, until the cost and the step settle.
  /// `whitening` takes a gradient to its step in standard errors.
  void refine(const Eigen::VectorXd& values, const Eigen::MatrixXd& whitening);
  /// Whether what the last refine() found for the cost still holds at these values. Its doubt
  /// then counts the move.
  bool accept_refinement(const Eigen::VectorXd& values);
  /// Each subject's highest mode, solved in full.
  EffectModes best_modes(const Eigen::VectorXd& values);

  /// Those that take part, in order.
  [[nodiscard]] const std::vector<std::size_t>& included() const { return included_; }
  [[nodiscard]] std::size_t left_out() const { return chosen_.size() - included_.size(); }
  [[nodiscard]] double points() const;
  [[nodiscard]] Subjects& subjects() const { return *subjects_; }

  /// How often each included subject counts.
  Eigen::VectorXd weights;
  Doubt doubt;
  /// After a change of this, refine() must come before at().
  Correlations kind;

 private:
  /// Moves the modes that were kept to these values, as the tried ones. False where a subject has
  /// no likelihood there.
  bool try_modes(const SubjectPrior& prior, double allowed_gain);
  /// Tightens the tolerance until the `terms` that `integrate()` gives are smooth enough. Returns
  /// what a tighter one still adds to them.
  Eigen::MatrixXd tighten_odes(const std::function<Eigen::MatrixXd()>& integrate,
                               const Eigen::MatrixXd& for_one, Eigen::MatrixXd& terms);
  void keep_fine_rules(std::span<const IntegralOrder> finest, const Eigen::MatrixXd& for_one);
  void keep_tried_modes();
  /// Each subject's first mode in `tried_`, with its rule.
  [[nodiscard]] std::vector<IntegralOrder> orders() const;
  void add_up(const SubjectPrior& prior, std::span<const IntegralOrder> orders, Point& point) const;

  Subjects* subjects_;
  std::vector<std::size_t> chosen_, included_;
  /// Those that were kept, and the last that were tried, whose memory is used again.
  EffectModes modes_, tried_;
  /// The cost where the kept ones were found.
  double modes_cost_ = HUGE_VAL;
  double ode_tolerance_;
  /// By included subject: its coarse rule, and what the fine one adds to its terms at
  /// `refined_at_`.
  std::vector<std::size_t> levels_;
  Eigen::MatrixXd corrections_;
  Eigen::VectorXd refined_at_;
};

}  // namespace superlin::detail
