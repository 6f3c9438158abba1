// The ways to define an Objective or a Model: a formula, a lambda or a callback.
#include <algorithm>

#include "base/limits.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "formula/formula.hpp"
#include "graph/function.hpp"
#include "graph/recording.hpp"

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

/// Moves a formula into `function`. Names among `inputs` become leaves of kind `input`, and the
/// others variables.
void adopt(const Formula& formula, const std::vector<std::string>& inputs, Op input,
           Function& function) {
  std::vector<NodeId> leaves(formula.names.size());
  for (const std::size_t i : formula.order) {
    const auto found = std::ranges::find(inputs, formula.names[i]);
    if (found != inputs.end()) {
      leaves[i] = function.graph.leaf(input, found - inputs.begin());
    } else {
      leaves[i] = function.graph.leaf(Op::variable, function.variables.size());
      function.variables.push_back(formula.names[i]);
    }
  }
  const auto replace = [&](const Node& leaf) { return leaves[leaf.index()]; };
  function.root = function.graph.import(formula.graph, formula.right, replace);
  if (formula.left != kNoNode)
    function.observed = function.graph.import(formula.graph, formula.left, replace);
  for (const auto& [gap, relation] : formula.constraints)
    function.add_constraint({function.graph.import(formula.graph, gap, replace), relation});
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

void check_left_side(const Function& function, const std::string& response) {
  bool has_response = false;
  for (const NodeId id : function.graph.reachable({&function.observed, 1})) {
    const Node& node = function.graph[id];
    if (node.op == Op::variable) {
      refuse("'{}' is on the left of '=', where only data may stand; the response is '{}'",
             printable(function.variables[node.index()]), printable(response));
    }
    has_response = has_response ||
                   (node.op == Op::column && node.index() == static_cast<int>(function.predictors));
  }
  if (!has_response) refuse("the left of '=' must use the response '{}'", printable(response));
}

/// Records `f(x, inputs)` into `function`.
void record(const std::function<Expr(const Symbols&, const Symbols&)>& f, Op input,
            std::size_t inputs, Function& function) {
  const auto graph = std::make_shared<Graph>();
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
  detail::adopt(parsed, constants, Op::problem_constant, *function);
  if (function->variables.empty()) refuse("the formula has no variables");
  function_ = std::move(function);
}

Objective::Objective(std::size_t variables, const std::function<Expr(const Symbols&)>& f)
    : Objective(variables, 0, [&](const Symbols& x, const Symbols&) { return f(x); }) {}

Objective::Objective(std::size_t variables, std::size_t constants,
                     const std::function<Expr(const Symbols&, const Symbols&)>& f) {
  auto function = detail::with_numbered_variables("x", variables);
  function->constants = constants;
  detail::record(f, Op::problem_constant, constants, *function);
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
             const std::string& response) {
  const auto parsed = detail::read_formula(formula, detail::FormulaKind::model);
  detail::require_used(parsed, predictors, "predictor");
  std::vector<std::string> columns = predictors;
  columns.push_back(response);
  auto function = std::make_shared<detail::Function>();
  function->predictors = predictors.size();
  function->observed = function->graph.leaf(Op::column, predictors.size());
  detail::adopt(parsed, columns, Op::column, *function);
  detail::check_left_side(*function, response);
  if (function->variables.empty()) refuse("the model has no parameters: every name in it is data");
  function_ = std::move(function);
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
