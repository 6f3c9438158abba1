// The ways to define an Objective or a Model: a formula, a lambda or a callback.
#include <algorithm>

#include "base/limits.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "formula/adoption.hpp"
#include "graph/function.hpp"
#include "graph/recording.hpp"
#include "model/distributions/effects.hpp"
#include "model/lowering.hpp"
#include "model/operators.hpp"

namespace superlin {
namespace detail {
namespace {

std::shared_ptr<Function> with_numbered_variables(std::string_view stem, std::size_t count) {
  if (count == 0 || count > kMaxVariables) {
    refuse("variables = {}: there must be at least 1, and the limit is {}", count, kMaxVariables);
  }
  auto function = std::make_shared<Function>();
  for (std::size_t i = 0; i < count; ++i)
    function->variables.push_back(fmt::format("{}[{}]", stem, i));
  return function;
}

/// Records `f(x, inputs)` into `function`.
void record(const std::function<Expr(const Symbols&, const Symbols&)>& f, Op input,
            std::size_t inputs, Function& function) {
  const auto graph = std::make_shared<Graph>();
  if (input == Op::problem_constant) graph->products.variables = function.variables.size();
  const Symbols x = make_symbols(graph, Op::variable, function.variables.size());
  function.root = node_of(f(x, make_symbols(graph, input, inputs)), *graph);
  function.graph = *graph;  // A copy: the caller may keep an Expr, and go on adding to its graph.
}

}  // namespace

}  // namespace detail

using detail::Op;
using detail::refuse;

Objective::Objective(std::string_view formula, const std::vector<std::string>& constants) {
  const auto parsed = detail::read_formula(formula, detail::FormulaKind::objective);
  detail::require_used(parsed, constants, "constant");
  auto function = std::make_shared<detail::Function>();
  function->constants = constants.size();
  function->constant_names = constants;
  detail::Adoption(parsed, constants, Op::problem_constant, *function).adopt_objective();
  if (function->variables.empty()) refuse("the formula has no variables");
  function_ = std::move(function);
}

Objective::Objective(std::size_t variables, const std::function<Expr(const Symbols&)>& f)
    : Objective(variables, 0, [&](const Symbols& x, const Symbols&) { return f(x); }) {}

Objective::Objective(std::size_t variables, std::size_t constants,
                     const std::function<Expr(const Symbols&, const Symbols&)>& f) {
  auto function = detail::with_numbered_variables("x", variables);
  function->constants = constants;
  for (std::size_t k = 0; k < constants; ++k)
    function->constant_names.push_back(fmt::format("c[{}]", k));
  detail::record(f, Op::problem_constant, constants, *function);
  if (has_stage(function->graph, function->root))
    refuse("measured curves, operators and ODEs are for the model of a fit");
  function_ = std::move(function);
}

Objective::Objective(Callback callback) {
  if (!callback.evaluate) refuse("the callback has no evaluate function");
  auto function = detail::with_numbered_variables("x", callback.variables);
  function->callback = std::move(callback);
  for (const ConstraintCallback& constraint : function->callback->constraints) {
    if (!constraint.evaluate) refuse("a constraint of the callback has no evaluate function");
    function->add_constraint({detail::kNoNode, constraint.relation});
  }
  function_ = std::move(function);
}

const std::vector<std::string>& Objective::variables() const { return function_->variables; }

Model::Model(std::string_view formula, const std::vector<std::string>& predictors,
             const std::string& response)
    : function_(detail::model_of(formula, {predictors, {response}}, true)) {}

Model Model::of(std::string_view formula, const ModelInputs& inputs) {
  return Model(detail::model_of(formula, inputs, false));
}

Model Model::of(std::size_t parameters, const ModelInputs& inputs,
                const std::function<Symbols(const Symbols&, const Symbols&)>& f) {
  auto function = detail::with_numbered_variables("p", parameters);
  const auto graph = std::make_shared<detail::Graph>();
  const std::size_t predictors = function->predictors = inputs.predictors.size();
  const Symbols values =
      f(make_symbols(graph, Op::column, predictors), make_symbols(graph, Op::variable, parameters));
  if (values.empty() || values.size() != inputs.responses.size())
    refuse("the function returned {} values, for {} responses", values.size(),
           inputs.responses.size());
  for (std::size_t k = 0; k < values.size(); ++k)
    function->distributions.push_back({detail::Family::equation,
                                       graph->leaf(Op::column, predictors + k),
                                       {node_of(values[k], *graph)},
                                       k});
  function->graph = *graph;
  function->root = function->distributions[0].arguments[0];
  function->observed = function->distributions[0].observed;
  function->predictor_names = inputs.predictors;
  function->response_names = inputs.responses;
  if (!inputs.axis.empty()) function->axis = detail::axis_among(inputs);
  if (!inputs.random.empty() || !inputs.correlated.empty())
    add_effects(*function, inputs.random, inputs.correlated);
  return Model(function);
}

Model Model::with_likelihood(std::string_view family) const {
  return Model(detail::with_family(*function_, family));
}

Model Model::with_prior(std::string_view parameter, std::string_view family) const {
  return Model(detail::with_family(*function_, family, function_->index_of(parameter, "a prior")));
}

Model Model::with_random(const std::vector<std::string>& random,
                         const std::vector<std::string>& correlated) const {
  const auto function = function_->copy();
  add_effects(*function, random, correlated);
  return Model(function);
}

Model::Model(std::size_t parameters, const std::function<Expr(const Expr&, const Symbols&)>& f)
    : Model(parameters, 1, [&](const Symbols& x, const Symbols& p) { return f(x[0], p); }) {}

Model::Model(std::size_t parameters, std::size_t predictors,
             const std::function<Expr(const Symbols&, const Symbols&)>& f) {
  auto function = detail::with_numbered_variables("p", parameters);
  function->predictors = predictors;
  detail::record([&](const Symbols& p, const Symbols& x) { return f(x, p); }, Op::column,
                 predictors, *function);
  function->observed = function->graph.leaf(Op::column, predictors);
  if (has_stage(function->graph, function->root))
    function->distributions = distributions_of(*function);
  function_ = std::move(function);
}

// The columns are a point's number, the value there and the slopes. at_most(p, p) is p without a
// derivative, so each product adds its slope and nothing else.
Model::Model(ModelCallback callback) {
  // An adaptive integrator at its usual tolerance makes the cost jump by about this much.
  constexpr double kNoisyStep = 0.1;
  if (!callback.evaluate) refuse("the callback has no evaluate function");
  auto function = detail::with_numbered_variables("p", callback.parameters);
  detail::Graph& graph = function->graph;
  function->root = graph.leaf(Op::column, 1);
  for (std::size_t k = 0; k < callback.parameters; ++k) {
    const detail::NodeId p = graph.leaf(Op::variable, k),
                         step = graph.apply(Op::sub, p, graph.apply(Op::at_most, p, p));
    function->root = graph.apply(Op::add, function->root,
                                 graph.apply(Op::strong_mul, graph.leaf(Op::column, 2 + k), step));
  }
  function->predictors = callback.parameters + 2;
  function->observed = graph.leaf(Op::column, function->predictors);
  function->model_callback = std::move(callback);
  function->noisy_step = kNoisyStep;
  function_ = std::move(function);
}

const std::vector<std::string>& Model::parameters() const { return function_->variables; }

}  // namespace superlin
