// What stands behind an Objective or a Model.
#pragma once

#include <optional>

#include "base/artefacts.hpp"
#include "graph/graph.hpp"
#include "superlin/fit.hpp"

namespace superlin::detail {

struct Constraint {
  /// The left side less the right. A callback's has no node.
  NodeId gap;
  Relation relation;
};

/// Whether a constraint holds with nothing to push against. NaN does not.
inline bool is_slack(Relation relation, double gap) {
  return relation == Relation::at_most ? gap <= 0 : relation == Relation::at_least && gap >= 0;
}

struct FunctionParts {
  Graph graph;
  NodeId root = kNoNode;
  /// A model's left side. Its `column` leaves are the predictors, then the response.
  NodeId observed = kNoNode;
  /// What a model adds to half its cost once, and not for each point.
  NodeId penalty = kNoNode;
  /// Their gradients are the rows that the penalty adds to the Jacobian.
  std::vector<NodeId> penalty_residuals;
  std::vector<std::string> variables;
  std::vector<Constraint> constraints;
  std::size_t constants = 0;
  std::size_t predictors = 0;
  std::optional<Callback> callback;
  std::optional<ModelCallback> model_callback;
  /// As in core::Spec.
  double noisy_step = 0;
};

class Function : public FunctionParts {
 public:
  Artefacts programs;

  [[nodiscard]] bool is_model() const { return observed != kNoNode; }
  [[nodiscard]] bool calls_back() const { return callback || model_callback; }
  /// Without the programs.
  [[nodiscard]] std::shared_ptr<Function> copy() const;
  /// Of a variable. An unknown name is an error that says who wanted it.
  [[nodiscard]] std::size_t index_of(std::string_view name, std::string_view wanted_by) const;
  void add_constraint(const Constraint& constraint);
};

struct FunctionAccess {
  static const Function& of(const Objective& objective) { return *objective.function_; }
  static const Function& of(const Model& model) { return *model.function_; }
};

}  // namespace superlin::detail
