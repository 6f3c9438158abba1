#include "model/distributions/effects.hpp"

#include <algorithm>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "model/distributions/families.hpp"
#include "model/lowering.hpp"
#include "model/stages.hpp"

namespace superlin::detail {
namespace {

/// The correlated ones first.
std::vector<std::string> ordered_effects(const std::vector<std::string>& random,
                                         const std::vector<std::string>& correlated) {
  if (random.size() > kMostRandomEffects)
    refuse("there are {} random effects: the limit is {}", random.size(), kMostRandomEffects);
  for (const std::string& name : correlated) {
    if (std::ranges::count(random, name) == 0)
      refuse("correlated names '{}', which is not random", printable(name));
  }
  if (random.empty()) refuse("random names no parameter");
  if (correlated.size() == 1) refuse("correlated needs at least two effects");
  std::vector<std::string> order = correlated;
  for (const std::string& name : random) {
    if (std::ranges::count(random, name) > 1 || std::ranges::count(correlated, name) > 1)
      refuse("the random effect '{}' is listed twice", printable(name));
    if (std::ranges::count(correlated, name) == 0) order.push_back(name);
  }
  return order;
}

bool reads_any(const Function& model, const Distribution& own, const auto& is_meant) {
  const auto reads = [&](NodeId root) {
    return std::ranges::any_of(variables_under(model.graph, root), is_meant);
  };
  return reads(own.observed) || std::ranges::any_of(own.arguments, reads);
}

/// With the subject's parameters alone. Priors and constraints on the others are gone.
std::shared_ptr<Function> of_one_subject(const Function& model) {
  const auto is_of_population = [&](std::size_t i) {
    return describes_effects(model, i) || is_residual_sd(model, i);
  };
  std::shared_ptr<Function> result = model.copy();
  std::erase_if(result->distributions,
                [&](const Distribution& own) { return reads_any(model, own, is_of_population); });
  std::erase_if(result->constraints, [&](const Constraint& own) {
    return std::ranges::any_of(variables_under(model.graph, own.gap), is_of_population);
  });
  const std::vector<std::size_t> kept = subject_parameters(model);
  std::vector<int> places(model.variables.size());
  result->variables.clear();
  for (const std::size_t i : kept) {
    places[i] = static_cast<int>(result->variables.size());
    result->variables.push_back(model.variables[i]);
  }
  for (NodeId* root : result->roots()) {
    Graph& graph = result->graph;
    graph.substitute({root, 1}, [&](NodeId id) {
      return graph[id].op == Op::variable ? graph.leaf(Op::variable, places[graph[id].index()])
                                          : kNoNode;
    });
  }
  RandomEffects& effects = *result->effects;
  for (std::size_t& i : effects.means) i = places[i];
  for (auto& [response, i] : effects.residual_sds) i = places[i];
  effects.sds.clear(), effects.correlations.clear();
  return result;
}

}  // namespace

void add_effects(Function& model, const std::vector<std::string>& random,
                 const std::vector<std::string>& correlated) {
  if (model.effects) refuse("the model has random effects already");
  if (model.calls_back()) refuse("random effects need a model that is recorded, and no callback");
  const std::vector<std::string> order = ordered_effects(random, correlated);
  RandomEffects effects;
  effects.correlated = correlated.size();
  for (const std::string& name : order) effects.means.push_back(model.index_of(name, "random"));
  model.distributions = distributions_of(model);
  const auto parameter = [&](const std::string& name) {
    const std::size_t i = std::ranges::find(model.variables, name) - model.variables.begin();
    if (i == model.variables.size()) model.variables.push_back(name);
    const auto is_it = [&](std::size_t other) { return other == i; };
    if (std::ranges::any_of(effects.means, is_it) ||
        std::ranges::any_of(model.distributions, [&](const Distribution& own) {
          return own.response && reads_any(model, own, is_it);
        }))
      refuse("'{}' describes the population, so rename the model's own parameter", printable(name));
    return i;
  };
  const auto equations =
      std::ranges::count(model.distributions, Family::equation, &Distribution::family);
  for (const Distribution& own : model.distributions) {
    if (own.family != Family::equation || !own.response) continue;
    effects.residual_sds[*own.response] = parameter(
        equations > 1 ? model.response_names[*own.response] + "_residual_sd" : "residual_sd");
  }
  // They are added in the order in which the user named them.
  for (const std::string& name : random) parameter(name + "_sd");
  for (const std::string& name : order) effects.sds.push_back(parameter(name + "_sd"));
  for (std::size_t i = 1; i < correlated.size(); ++i) {
    for (std::size_t j = 0; j < i; ++j)
      effects.correlations.push_back(parameter(fmt::format("{}_{}_corr", order[j], order[i])));
  }
  model.effects = std::move(effects);
}

bool describes_effects(const Function& model, std::size_t parameter) {
  return model.effects && (std::ranges::count(model.effects->sds, parameter) > 0 ||
                           std::ranges::count(model.effects->correlations, parameter) > 0);
}

bool is_residual_sd(const Function& model, std::size_t parameter) {
  return model.effects && std::ranges::any_of(model.effects->residual_sds, [&](const auto& own) {
           return own.second == parameter;
         });
}

std::vector<std::size_t> subject_parameters(const Function& model) {
  std::vector<std::size_t> kept;
  for (std::size_t i = 0; i < model.variables.size(); ++i) {
    if (!describes_effects(model, i)) kept.push_back(i);
  }
  return kept;
}

std::shared_ptr<const Function> subject_model(const Function& model) {
  return model.programs.get<Function>("of a subject", [&] {
    std::shared_ptr<Function> result = of_one_subject(model);
    result->distributions.resize(model.response_names.size());
    result->constraints.clear();
    return result;
  });
}

std::shared_ptr<const Function> mode_model(const Function& model) {
  const std::shared_ptr<const Function> subject = subject_model(model);
  return subject->programs.get<Function>("for modes", [&] {
    std::shared_ptr<Function> result = subject->copy();
    Graph& graph = result->graph;
    const RandomEffects& effects = *result->effects;
    const auto leaf = [&](std::size_t i) { return expr_of(graph, graph.leaf(Op::variable, i)); };
    std::vector<Expr> values;
    for (std::size_t i = 0; i < subject->variables.size(); ++i) values.push_back(held(leaf(i)));
    const std::size_t count = effects.means.size(),
                      pairs = effects.correlated * (effects.correlated - 1) / 2,
                      first_effect = values.size() + count + pairs;
    for (std::size_t i = 0, next = values.size(); i < count; ++i) {
      for (std::size_t j = i < effects.correlated ? 0 : i; j <= i; ++j)
        values[effects.means[i]] += held(leaf(next++)) * leaf(first_effect + j);
    }
    for (NodeId* root : result->roots()) {
      graph.substitute({root, 1}, [&](NodeId id) {
        return graph[id].op == Op::variable ? node_of(values[graph[id].index()], graph) : kNoNode;
      });
    }
    while (result->variables.size() < first_effect + count)
      result->variables.push_back(fmt::format("({})", result->variables.size()));
    for (std::size_t j = 0; j < count; ++j)
      result->distributions.push_back({Family::normal,
                                       graph.leaf(Op::variable, first_effect + j),
                                       {graph.constant(0), graph.constant(1)}});
    return result;
  });
}

std::shared_ptr<const Function> pooled_model(const Function& model) {
  return model.programs.get<Function>("pooled", [&] {
    std::shared_ptr<Function> result = of_one_subject(model);
    result->effects.reset();
    return result;
  });
}

std::shared_ptr<const Function> priors_as_objective(const Function& model) {
  if (model.distributions.size() == model.response_names.size()) return nullptr;
  return model.programs.get<Function>("priors", [&] {
    Graph graph = model.graph;
    Expr sum = 0;
    for (const Distribution& own : model.distributions) {
      if (!own.response) sum -= Density(graph, own).logarithm();
    }
    auto priors = std::make_shared<Function>();
    priors->variables = model.variables;
    priors->root = priors->graph.import(graph, node_of(sum, graph), [&](const Node& leaf) {
      if (leaf.op != Op::variable)
        refuse("a prior is on the population's values, so it cannot use a column of the data");
      return priors->graph.leaf(leaf.op, leaf.index());
    });
    return priors;
  });
}

}  // namespace superlin::detail
