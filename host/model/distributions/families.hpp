// The distributions that a response or a prior may have, and a point's terms under them.
#pragma once

#include <string>

#include "graph/function.hpp"
#include "graph/recording.hpp"
#include "model/losses.hpp"

namespace superlin::detail {

/// The rules of a fit take its value for a sum of squares, so each point's -log density is raised
/// by this. A density beyond it means that a spread has collapsed, and is rejected like NaN.
inline constexpr double kDensityCeiling = 100;

std::string_view family_name(Family family);
/// A wrong name or number of arguments gives the reason instead.
std::optional<Family> find_family(std::string_view name, std::size_t arguments,
                                  std::string& reason);
/// Whether that argument is a spread or a shape.
bool is_spread(Family family, std::size_t argument);
bool is_censored(const Distribution& distribution);

inline bool is_count(Family family) {
  return family == Family::poisson || family == Family::binomial || family == Family::negbinomial;
}

/// A distribution's nodes as expressions. In a lowered likelihood an equation's arguments are its
/// mean and its sd and then, under a robust loss, the point's sigma, the Loss and its scale.
struct Density {
  Density(Graph& graph, const Distribution& distribution);

  [[nodiscard]] Expr logarithm() const;
  /// For another response, and without censoring.
  [[nodiscard]] Expr logarithm_at(const Expr& response) const;
  /// What least squares would compare: the model's side, and the data's.
  [[nodiscard]] std::pair<Expr, Expr> sides() const;
  /// The curve that is drawn through the data. Under `lognormal` it is of the logarithm.
  [[nodiscard]] Expr centre() const;
  /// The expected information is the sum of weight * slopes * slopes^T over these.
  struct Direction {
    Expr weight, along;
    /// 1 where nothing was counted and the mean is next to 0, so that the weight has no limit.
    Expr is_at_edge = 0;
  };
  /// Where nothing was counted, the mean is taken as at least `least_empty_mean`, and is at the
  /// edge below `edge`.
  [[nodiscard]] std::vector<Direction> information(double least_empty_mean = 0,
                                                   double edge = kLeastEmptyMean) const;
  /// What the data must satisfy, each with the words for it.
  [[nodiscard]] std::vector<std::pair<Condition, std::string_view>> support() const;

  Family family;
  /// A censored response is at its limit.
  Expr y;
  std::vector<Expr> a;
  /// A response at or past one of these counts with the probability of lying past it.
  std::optional<Expr> below, above;

 private:
  [[nodiscard]] Expr uncensored_logarithm() const;
  [[nodiscard]] std::vector<Direction> censored_normal_information() const;

  /// The logarithm of a count's mean or probability, or NaN where the slopes of that have
  /// underflowed.
  [[nodiscard]] Expr log_of_mean(const Expr& mean) const;

  std::optional<Expr> has_lost_slopes_;
  /// Half a robust loss, and its weight.
  std::optional<std::pair<Expr, Expr>> robust_;
};

/// A prior near the parameters, as a normal distribution of `along`: the slope of its log density,
/// and its precision.
struct NormalPrior {
  Expr along, slope, weight;
};
NormalPrior normal_approximation(Graph& graph, const Distribution& prior);

struct LikelihoodTerms {
  struct Row {
    NodeId weight, along, is_at_edge;
    /// Rows of different distributions never meet in a point, and so may have one number.
    int number;
  };
  NodeId value;
  std::vector<Row> rows;
};
inline constexpr int kMostRowsOfAPoint = 4;

/// For a lowered model. `response` is its last column, which in a prior's point is that one's
/// share.
LikelihoodTerms likelihood_terms(Graph& graph, std::span<const Distribution> distributions,
                                 NodeId response, NodeId precision, double least_empty_mean,
                                 bool is_for_float = false);
/// The loss for outliers, if any: of a lowered equation, or of a fit, whose priors may have made it
/// a likelihood.
std::optional<LossShape> robust_loss_of(const Graph& graph, const Distribution& distribution);
std::optional<LossShape> robust_loss_of(const Function& model, const FitOptions& options);
/// Of a lowered likelihood's points with that number. It is null under an ordinary loss.
const Distribution* distribution_at(const Function& model, std::size_t which);
bool has_counts(const Function& model);
bool has_logpdf(const Function& model);
/// Whether a fit steps by the Hessian: a logpdf has no expected information.
bool steps_by_hessian(const Function& model);
/// Whether errors come from the Hessian, and not from the expected information.
bool has_observed_information(const Function& model);

}  // namespace superlin::detail
