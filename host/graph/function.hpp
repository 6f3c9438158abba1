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

/// `equation` is a normal distribution whose spread has no name.
enum class Family : std::uint8_t {
  equation,
  normal,
  lognormal,
  student,
  cauchy,
  poisson,
  binomial,
  negbinomial,
  rician,
  gamma,
  exponential,
  logpdf
};

/// How a response, or in a prior a function of the parameters, is distributed.
struct Distribution {
  Family family = Family::equation;
  NodeId observed = kNoNode;
  std::vector<NodeId> arguments{};
  /// Its number among the responses; none for a prior.
  std::optional<std::size_t> response{};
  /// In a lowered model, 1 at the points that it describes.
  NodeId applies = kNoNode;
};

struct Stages;

/// What a model may have beyond one equation. model/lowering.hpp turns it into points.
struct ModelParts {
  /// The responses' and then the priors. Empty for one equation whose points are independent.
  std::vector<Distribution> distributions;
  /// The responses' columns follow the predictors'.
  std::vector<std::string> predictor_names, response_names{"y"};
  std::vector<std::pair<std::string, NodeId>> states;
  std::size_t axis = 0;
  /// Whether it was written with a family or a prior.
  bool states_likelihood = false;

  /// The rest describes a lowered model, whose distributions are empty under an ordinary loss.
  bool is_lowered = false;
  /// The last variable is the equations' unknown spread.
  bool has_hidden_spread = false;
  /// The points of each fit that are priors.
  std::size_t priors = 0;
  /// Where there are several distributions, a point's number among them.
  NodeId which = kNoNode;
  std::shared_ptr<const Stages> stages;
};

struct FunctionParts : ModelParts {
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
  /// Of an objective, for its constraints to use.
  std::vector<std::string> constant_names;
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
  /// Whether some of its columns are filled anew for each trial, so that its graph shows little.
  [[nodiscard]] bool is_opaque() const { return model_callback || stages; }
  /// Every node that it keeps, to read or to rewrite.
  [[nodiscard]] std::vector<NodeId*> roots();
  /// Without the programs.
  [[nodiscard]] std::shared_ptr<Function> copy() const;
  /// Of a variable. An unknown name is an error that says who wanted it.
  [[nodiscard]] std::size_t index_of(std::string_view name, std::string_view wanted_by) const;
  void add_constraint(const Constraint& constraint);
};

/// Of one equation with no stages, straight from its graph.
std::vector<double> values_at_points(const Function& model, const std::vector<Numbers>& x,
                                     std::span<const double> parameters);

struct FunctionAccess {
  static const Function& of(const Objective& objective) { return *objective.function_; }
  static const Function& of(const Model& model) { return *model.function_; }
};

}  // namespace superlin::detail
