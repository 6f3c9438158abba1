#include "solve/constraints/penalty.hpp"

#include "graph/symbol.hpp"

namespace superlin::detail {

std::shared_ptr<const Function> penalised(const Function& function) {
  return function.programs.get<Function>("penalised", [&] {
    std::shared_ptr<Function> result = function.copy();
    result->constraints.clear();
    Graph& graph = result->graph;
    const Symbol zero{graph, graph.constant(0)};
    NodeId total = function.is_model() ? zero.id : function.root;
    for (const Constraint& constraint : function.constraints) {
      const Symbol shift{graph, graph.leaf(Op::problem_constant, result->constants++)},
          weight{graph, graph.leaf(Op::problem_constant, result->constants++)};
      if (function.callback) continue;
      const Symbol excess = Symbol{graph, constraint.gap} + shift;
      const Symbol counted =
          constraint.relation == Relation::equal
              ? excess
              : select(constraint.relation == Relation::at_most ? excess <= zero : zero <= excess,
                       zero, excess);
      total = graph.apply(Op::add, total, (zero.of(0.5) * (weight * (counted * counted))).id);
      if (function.is_model())
        result->penalty_residuals.push_back((weight.call(Op::sqrt) * counted).id);
    }
    const NodeId rounding = graph.leaf(Op::problem_constant, result->constants++);
    if (!function.is_model() && !function.callback) total = graph.apply(Op::add, total, rounding);
    (function.is_model() ? result->penalty : result->root) = total;
    return result;
  });
}

}  // namespace superlin::detail
