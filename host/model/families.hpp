// The distributions that a response or a prior may have, and a point's terms under them.
#pragma once

#include <string>

#include "graph/function.hpp"
#include "graph/recording.hpp"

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

/// A distribution's nodes as expressions.
struct Density {
  Density(Graph& graph, const Distribution& distribution);

  [[nodiscard]] Expr logarithm() const;
  /// What least squares would compare: the model's side, and the data's.
  [[nodiscard]] std::pair<Expr, Expr> sides() const;
  /// The curve that is drawn through the data, and a point's variance about it. Under `lognormal`
  /// both are of the logarithm.
  [[nodiscard]] Expr centre() const;
  [[nodiscard]] Expr variance() const;
  /// The expected information is the sum of weight * slopes * slopes^T over these.
  struct Direction {
    Expr weight, along;
  };
  [[nodiscard]] std::vector<Direction> information() const;
  /// What the data must satisfy, each with the words for it.
  [[nodiscard]] std::vector<std::pair<Condition, std::string_view>> support() const;

  Family family;
  Expr y;
  std::vector<Expr> a;
};

struct LikelihoodTerms {
  struct Row {
    NodeId weight, along;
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
                                 NodeId response, NodeId precision);
bool has_logpdf(const Function& model);
/// Whether a fit steps by the Hessian: a logpdf has no expected information.
bool steps_by_hessian(const Function& model);
/// Whether errors come from the Hessian, and not from the expected information.
bool has_observed_information(const Function& model);

}  // namespace superlin::detail
