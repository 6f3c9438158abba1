#include "model/reparametrise.hpp"

#include <utility>

namespace superlin::detail {
namespace {

NodeId import_quantity(const ParameterFunction& quantity, Graph& graph) {
  return graph.import(quantity.formula.graph, quantity.formula.root, [&](const Node& leaf) {
    return graph.leaf(Op::variable, quantity.parameters[leaf.index()]);
  });
}

/// The value of one operand at which the node is `wanted`, or kNoNode where several would do.
NodeId operand_for(Graph& graph, Node node, bool is_left, NodeId wanted) {
  const NodeId other = node.operands[is_left ? 1 : 0];
  // By way of the logarithm, so that a negative root or power has no solution.
  const auto root_of_wanted = [&](NodeId degree) {
    return graph.apply(Op::exp, graph.apply(Op::div, graph.apply(Op::log, wanted), degree));
  };
  switch (node.op) {
    case Op::add:
      return graph.apply(Op::sub, wanted, other);
    case Op::sub:
      return is_left ? graph.apply(Op::add, wanted, other) : graph.apply(Op::sub, other, wanted);
    case Op::mul:
      return graph.apply(Op::div, wanted, other);
    case Op::div:
      return is_left ? graph.apply(Op::mul, wanted, other) : graph.apply(Op::div, other, wanted);
    case Op::neg:
      return graph.apply(Op::neg, wanted);
    case Op::exp:
      return graph.apply(Op::log, wanted);
    case Op::log:
      return graph.apply(Op::exp, wanted);
    case Op::sqrt:
      return root_of_wanted(graph.constant(0.5));
    case Op::pow:
      if (is_left) return root_of_wanted(other);
      return graph.constant_value(other)
                 ? graph.apply(Op::div, graph.apply(Op::log, wanted), graph.apply(Op::log, other))
                 : kNoNode;
    default:
      return kNoNode;
  }
}

}  // namespace

std::shared_ptr<Function> in_place_of_parameter(const Function& model,
                                                const ParameterFunction& quantity, std::size_t i) {
  std::shared_ptr<Function> result = model.copy();
  Graph& graph = result->graph;
  const NodeId parameter = graph.leaf(Op::variable, i);
  const auto has_parameter = [&](NodeId root) {
    return root != kNoNode && graph.reaches(root, [&](const Node& node) {
      return node.op == Op::variable && std::cmp_equal(node.index(), i);
    });
  };
  NodeId solution = parameter;
  for (NodeId rest = import_quantity(quantity, graph); rest != parameter;) {
    const Node node = graph[rest];
    const bool is_left = has_parameter(node.operands[0]);
    if (is_left == has_parameter(node.operands[1])) return nullptr;
    solution = operand_for(graph, node, is_left, solution);
    if (solution == kNoNode) return nullptr;
    rest = node.operands[is_left ? 0 : 1];
  }
  for (NodeId* root : result->roots())
    graph.substitute({root, 1}, [&](NodeId id) { return id == parameter ? solution : kNoNode; });
  return result;
}

std::shared_ptr<Function> as_tied_parameter(const Function& model,
                                            const ParameterFunction& quantity) {
  std::shared_ptr<Function> result = model.copy();
  Graph& graph = result->graph;
  const NodeId own = graph.leaf(Op::variable, result->variables.size());
  result->variables.emplace_back();
  result->add_constraint(
      {graph.apply(Op::sub, import_quantity(quantity, graph), own), Relation::equal});
  return result;
}

}  // namespace superlin::detail
