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
  /// The family's own and then, if it is censored, its lower and its upper limit.
  std::vector<NodeId> arguments{};
  /// Its number among the responses; none for a prior.
  std::optional<std::size_t> response{};
  /// In a lowered model, 1 at the points that it describes.
  NodeId applies = kNoNode;
};

struct Stages;

/// A fit's cost that the host works out from other fits: that of the parameters which they share,
/// or of their population.
struct CalledCost {
  /// Returns the value, and fills the gradient and the curvature that steps are taken by. That is a
  /// factor, as core::rotate_in() makes it, or with `first_columns` the matrix's envelope.
  std::function<double(std::span<const double> x, std::span<double> gradient,
                       std::span<double> curvature)>
      evaluate;
  /// How many points it is the cost of.
  std::function<std::size_t()> points;
  std::vector<int> first_columns{};
};

/// The parts that a population's parameters play, by their numbers among the model's variables.
struct RandomEffects {
  /// The random parameters, and each one's standard deviation. So many of the first are correlated.
  std::vector<std::size_t> means, sds;
  std::size_t correlated = 0;
  /// For effects i and j < i, entry i (i - 1) / 2 + j.
  std::vector<std::size_t> correlations;
  /// By response, for those that are equations.
  std::map<std::size_t, std::size_t> residual_sds;
};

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
  std::optional<RandomEffects> effects;
  /// Empty unless its fits are sloppy, as core/step/sloppy.hpp says. Then by variable: 1 for a
  /// parameter's logarithm, -1 for minus that of a negative one's size, and 0 for one as it is.
  std::vector<int> sloppy_signs;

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
  std::optional<CalledCost> called_cost;
  /// As in core::Spec.
  double noisy_step = 0;
};

class Function : public FunctionParts {
 public:
  Artefacts programs;

  [[nodiscard]] bool is_model() const { return observed != kNoNode; }
  [[nodiscard]] bool calls_back() const { return callback || model_callback || called_cost; }
  /// Whether some of its columns are filled anew for each trial, so that its graph shows little.
  [[nodiscard]] bool is_opaque() const { return model_callback || called_cost || stages; }
  /// Every node that it keeps, to read or to rewrite.
  [[nodiscard]] std::vector<NodeId*> roots();
  /// Without the programs.
  [[nodiscard]] std::shared_ptr<Function> copy() const;
  /// Of a variable. An unknown name is an error that says who wanted it.
  [[nodiscard]] std::size_t index_of(std::string_view name, std::string_view wanted_by) const;
  void add_constraint(const Constraint& constraint);
  /// With its graph's products as sums. Only projection_of() reads them as they are.
  [[nodiscard]] const Function& written_out() const;

 private:
  Artefacts written_out_;
};

/// Of one equation with no stages, straight from its graph.
std::vector<double> values_at_points(const Function& model, const std::vector<Numbers>& x,
                                     std::span<const double> parameters);

struct FunctionAccess {
  static const Function& of(const Objective& objective) {
    return objective.function_->written_out();
  }
  static const Function& as_recorded(const Objective& objective) { return *objective.function_; }
  static const Function& of(const Model& model) { return *model.function_; }
};

}  // namespace superlin::detail
