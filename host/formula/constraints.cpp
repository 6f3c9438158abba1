// Adding constraints to an Objective or a Model: from lambdas, or from text.
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "formula/formula.hpp"
#include "graph/function.hpp"
#include "graph/recording.hpp"

namespace superlin {
namespace detail {
namespace {

std::shared_ptr<const Function> with_recorded(
    const Function& function,
    const std::function<Conditions(const Symbols&, const Symbols&)>& record) {
  if (function.callback)
    refuse("the objective is a callback, so its constraints go in Callback::constraints");
  const auto graph = std::make_shared<Graph>();
  const Conditions conditions =
      record(make_symbols(graph, Op::variable, function.variables.size()),
             make_symbols(graph, Op::problem_constant, function.constants));
  const std::shared_ptr<Function> result = function.copy();
  for (const Condition& condition : conditions.all) {
    const auto constraint = constraint_of(condition, *graph);
    if (!constraint)
      refuse("constraint {} has no variable, or is not a single comparison by <=, >= or ==",
             result->constraints.size() + 1);
    const NodeId gap = result->graph.import(*graph, constraint->gap, [&](const Node& leaf) {
      return result->graph.leaf(leaf.op, leaf.index());
    });
    result->add_constraint({gap, constraint->relation});
  }
  return result;
}

std::shared_ptr<const Function> with_written(const Function& function, std::string_view text) {
  if (function.callback)
    refuse("the objective is a callback, so its constraints go in Callback::constraints");
  const Formula formula =
      read_formula(fmt::format("0\nsubject to {}", text), FormulaKind::objective);
  const std::shared_ptr<Function> result = function.copy();
  for (const Constraint& constraint : formula.constraints) {
    const NodeId gap = result->graph.import(formula.graph, constraint.gap, [&](const Node& leaf) {
      const std::string& name = formula.names[leaf.index()];
      const auto constant = std::ranges::find(function.constant_names, name);
      return constant != function.constant_names.end()
                 ? result->graph.leaf(Op::problem_constant,
                                      constant - function.constant_names.begin())
                 : result->graph.leaf(Op::variable, function.index_of(name, "a constraint"));
    });
    result->add_constraint({gap, constraint.relation});
  }
  return result;
}

}  // namespace
}  // namespace detail

Objective Objective::subject_to(
    const std::function<Conditions(const Symbols&, const Symbols&)>& constraints) const {
  Objective result = *this;
  result.function_ = detail::with_recorded(function_->written_out(), constraints);
  return result;
}

Objective Objective::subject_to(
    const std::function<Conditions(const Symbols&)>& constraints) const {
  return subject_to([&](const Symbols& x, const Symbols&) { return constraints(x); });
}

Objective Objective::subject_to(std::string_view constraint) const {
  Objective result = *this;
  result.function_ = detail::with_written(function_->written_out(), constraint);
  return result;
}

Model Model::subject_to(const std::function<Conditions(const Symbols&)>& constraints) const {
  Model result = *this;
  result.function_ = detail::with_recorded(
      *function_, [&](const Symbols& p, const Symbols&) { return constraints(p); });
  return result;
}

Model Model::subject_to(std::string_view constraint) const {
  Model result = *this;
  result.function_ = detail::with_written(*function_, constraint);
  return result;
}

Model Model::with_names(std::vector<std::string> parameters) const {
  if (parameters.size() != function_->variables.size())
    detail::refuse("there are {} names, for {} parameters", parameters.size(),
                   function_->variables.size());
  const auto named = function_->copy();
  named->variables = std::move(parameters);
  Model result = *this;
  result.function_ = named;
  return result;
}

}  // namespace superlin
