#include "formula/adoption.hpp"

#include <algorithm>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "model/distributions/effects.hpp"
#include "model/distributions/families.hpp"
#include "model/lowering.hpp"
#include "model/ode/records.hpp"

namespace superlin::detail {
namespace {

bool reads_leaf(const Graph& graph, NodeId root, Op op, std::size_t index) {
  return graph.reaches(
      root, [&](const Node& node) { return node.op == op && std::cmp_equal(node.index(), index); });
}

void check_prior(const Function& model, const Distribution& prior, const std::string& name) {
  if (prior.family == Family::equation)
    refuse("the prior on '{}' needs its width, as in normal(mean, sd)", printable(name));
  if (is_censored(prior))
    refuse("the prior on '{}' cannot be censored: give bounds instead", printable(name));
  const auto is_staged = [&](NodeId node) { return has_stage(model.graph, node); };
  if (is_staged(prior.observed) || std::ranges::any_of(prior.arguments, is_staged))
    refuse(
        "'{}' is no response, so its distribution was taken for a prior, which cannot use states "
        "or operators: it is probably a misspelt column",
        printable(name));
}

class ModelReader {
 public:
  ModelReader(const Formula& formula, const ModelInputs& inputs, Function& model)
      : formula_(formula),
        inputs_(inputs),
        model_(model),
        adoption_(formula, columns(inputs), Op::column, model) {}

  void run() {
    const std::optional<Distribution> last = last_equation();
    for (std::size_t k = 0; k < inputs_.responses.size(); ++k) {
      const bool is_last = last && last->response == k;
      const auto claim = std::ranges::find(formula_.claims, inputs_.responses[k], &Claim::name);
      const bool is_claimed = claim != formula_.claims.end();
      if (is_last && is_claimed && claim->kind == Claim::Kind::distribution)
        refuse("'{}' has both an equation and a distribution", printable(claim->name));
      if (!is_last && !is_claimed)
        refuse("the formula says nothing of the response '{}'", printable(inputs_.responses[k]));
      model_.distributions.push_back(is_last ? *last : distribution_of(*claim, response(k), k));
    }
    if (!inputs_.random.empty() || !inputs_.correlated.empty())
      add_effects(model_, inputs_.random, inputs_.correlated);
    for (const Claim& claim : formula_.claims) {
      if (claim.kind == Claim::Kind::state)
        model_.states.emplace_back(claim.name, adoption_.adopt(claim.arguments[0]));
      if (claim.kind != Claim::Kind::distribution) continue;
      model_.states_likelihood = true;
      if (std::ranges::count(inputs_.responses, claim.name) == 0)
        model_.distributions.push_back(distribution_of(claim, subject_of(claim), {}));
    }
    model_.root = model_.distributions[0].arguments[0];
    model_.observed = model_.distributions[0].observed;
    adoption_.adopt_constraints();
  }

 private:
  static std::vector<std::string> columns(const ModelInputs& inputs) {
    std::vector<std::string> all = inputs.predictors;
    all.insert(all.end(), inputs.responses.begin(), inputs.responses.end());
    return all;
  }
  NodeId response(std::size_t k) { return model_.graph.leaf(Op::column, model_.predictors + k); }

  std::optional<Distribution> last_equation() {
    if (formula_.right == kNoNode) return std::nullopt;
    const NodeId right = adoption_.adopt(formula_.right),
                 left = formula_.left == kNoNode ? response(0) : adoption_.adopt(formula_.left);
    for (const NodeId id : model_.graph.reachable({&left, 1})) {
      if (model_.graph[id].op == Op::variable)
        refuse("'{}' is on the left of '=', where only data may stand; the response is '{}'",
               printable(model_.variables[model_.graph[id].index()]),
               printable(inputs_.responses[0]));
    }
    for (std::size_t k = 0; k < inputs_.responses.size(); ++k) {
      if (reads_leaf(model_.graph, left, Op::column, model_.predictors + k))
        return Distribution{Family::equation, left, {right}, k};
    }
    refuse("the left of '=' must use the response '{}'", printable(inputs_.responses[0]));
  }

  Distribution distribution_of(const Claim& claim, NodeId observed,
                               std::optional<std::size_t> number) {
    Distribution distribution{claim.family, observed, {}, number};
    for (const NodeId argument : claim.arguments)
      distribution.arguments.push_back(adoption_.adopt(argument));
    if (!number) check_prior(model_, distribution, claim.name);
    return distribution;
  }

  /// What a prior is on. Some other statement must use it.
  NodeId subject_of(const Claim& prior) {
    if (prior.defined != kNoNode) return adoption_.adopt(prior.defined);
    const std::size_t name = std::ranges::find(formula_.names, prior.name) - formula_.names.begin();
    const auto uses = [&](NodeId root) {
      return root != kNoNode && reads_leaf(formula_.graph, root, Op::variable, name);
    };
    const bool is_used =
        uses(formula_.right) || std::ranges::any_of(formula_.claims, [&](const Claim& other) {
          return &other != &prior && std::ranges::any_of(other.arguments, uses);
        });
    const auto variable = std::ranges::find(model_.variables, prior.name);
    const std::size_t i = variable - model_.variables.begin();
    if (variable == model_.variables.end() ||
        !(is_used || describes_effects(model_, i) || is_residual_sd(model_, i)))
      refuse_idle_prior(prior.name);
    return model_.graph.leaf(Op::variable, i);
  }

  const Formula& formula_;
  const ModelInputs& inputs_;
  Function& model_;
  Adoption adoption_;
};

}  // namespace

Adoption::Adoption(const Formula& formula, const std::vector<std::string>& inputs, Op input,
                   Function& function)
    : formula_(formula), function_(function), leaves_(formula.names.size()) {
  for (const std::size_t i : formula.order) {
    const std::string& name = formula.names[i];
    if (const auto found = std::ranges::find(inputs, name); found != inputs.end()) {
      leaves_[i] = function.graph.leaf(input, found - inputs.begin());
      continue;
    }
    if (formula.called.contains(name)) throw InputError(formula.called.at(name));
    leaves_[i] = function.graph.leaf(Op::variable, function.variables.size());
    function.variables.push_back(name);
  }
}

NodeId Adoption::adopt(NodeId node) {
  return function_.graph.import(formula_.graph, node, [&](const Node& leaf) {
    return leaf.op == Op::variable ? leaves_[leaf.index()]
                                   : function_.graph.leaf(leaf.op, leaf.index());
  });
}

void Adoption::adopt_constraints() {
  for (const auto& [gap, relation] : formula_.constraints)
    function_.add_constraint({adopt(gap), relation});
}

void Adoption::adopt_objective() {
  function_.root = adopt(formula_.right);
  adopt_constraints();
}

void require_used(const Formula& formula, const std::vector<std::string>& names,
                  std::string_view role) {
  for (const std::string& name : names) {
    if (std::ranges::count(names, name) > 1)
      refuse("the {} '{}' is listed twice", role, printable(name));
    if (std::ranges::count(formula.names, name) == 0) {
      refuse("the {} '{}' is not in the formula, whose names are {}", role, printable(name),
             list_names(formula.names));
    }
  }
}

void refuse_idle_prior(const std::string& name) {
  refuse(
      "'{0}' is no response, so '{0} ~ ...' was taken for a prior, but the model has no such "
      "parameter: it is probably a misspelt column",
      printable(name));
}

std::size_t axis_among(const ModelInputs& inputs) {
  const std::vector<std::string>& names = inputs.predictors;
  const auto found = std::ranges::find_if(names, [&](const std::string& name) {
    return inputs.axis.empty() ? lower_ascii(name) == "t" || lower_ascii(name) == "time"
                               : name == inputs.axis;
  });
  if (found != names.end()) return found - names.begin();
  if (!inputs.axis.empty() || names.size() != 1)
    refuse(
        "the model needs an axis, along which its points are in order: call a predictor t, or name "
        "one as the axis (--axis). The predictors are {}",
        list_names(names));
  return 0;
}

std::shared_ptr<const Function> model_of(std::string_view text, const ModelInputs& inputs,
                                         bool is_strict) {
  const Formula formula = read_formula(text, FormulaKind::model, inputs.curves);
  for (const auto& [name, error] : formula.called) {
    if (std::ranges::count(inputs.predictors, name) == 0) throw InputError(error);
  }
  if (inputs.responses.empty()) refuse("the model needs at least one response");
  const auto model = std::make_shared<Function>();
  std::vector<std::string> used = inputs.predictors;
  if (formula.needs_axis) {
    // A curve that is called is no axis.
    ModelInputs plain = inputs;
    std::erase_if(plain.predictors,
                  [&](const std::string& name) { return formula.called.contains(name); });
    model->axis = std::ranges::find(used, plain.predictors[axis_among(plain)]) - used.begin();
    used.erase(used.begin() + static_cast<long>(model->axis));
  }
  if (formula.has_doses) std::erase_if(used, is_record_flag);
  if (is_strict) require_used(formula, used, "predictor");
  model->predictors = inputs.predictors.size();
  model->predictor_names = inputs.predictors;
  model->response_names = inputs.responses;
  model->observed = model->graph.leaf(Op::column, model->predictors);
  ModelReader(formula, inputs, *model).run();
  if (model->variables.empty()) refuse("the model has no parameters: every name in it is data");
  if (is_strict && !formula.has_stages && !model->states_likelihood) model->distributions.clear();
  return model;
}

std::shared_ptr<const Function> with_family(const Function& model, std::string_view family,
                                            std::optional<std::size_t> parameter) {
  if (model.effects && !parameter) refuse("give the likelihood before the random effects");
  const Formula formula = read_formula(fmt::format("_ ~ {}", family), FormulaKind::model);
  if (formula.claims.size() != 1 || formula.right != kNoNode || formula.has_stages ||
      !formula.constraints.empty())
    refuse("'{}' must be one family, such as normal(fit, sd)", printable(family));
  const Claim& claim = formula.claims[0];
  const std::shared_ptr<Function> result = model.copy();
  Graph& graph = result->graph;
  const auto described = [&](Distribution distribution) {
    const auto replace = [&](const Node& leaf) {
      const std::string& name = formula.names[leaf.index()];
      const auto place_in = [&](const std::vector<std::string>& names) {
        return static_cast<std::size_t>(std::ranges::find(names, name) - names.begin());
      };
      if (name == "fit" && !parameter) return distribution.arguments[0];
      if (place_in(result->variables) < result->variables.size())
        return graph.leaf(Op::variable, place_in(result->variables));
      if (place_in(model.predictor_names) < model.predictor_names.size())
        return graph.leaf(Op::column, place_in(model.predictor_names));
      if (name == "y" && !parameter) return distribution.observed;
      result->variables.push_back(name);
      return graph.leaf(Op::variable, result->variables.size() - 1);
    };
    std::vector<NodeId> arguments;
    for (const NodeId argument : claim.arguments)
      arguments.push_back(graph.import(formula.graph, argument, replace));
    return Distribution{claim.family, distribution.observed, arguments, distribution.response};
  };
  result->distributions = distributions_of(model);
  result->states_likelihood = true;
  if (parameter) {
    result->distributions.push_back(
        described({claim.family, graph.leaf(Op::variable, *parameter)}));
    check_prior(*result, result->distributions.back(), model.variables[*parameter]);
    return result;
  }
  for (Distribution& distribution : result->distributions) {
    if (distribution.response && distribution.family != Family::equation)
      refuse("the model has a family already");
    if (distribution.response) distribution = described(distribution);
  }
  return result;
}

}  // namespace superlin::detail
