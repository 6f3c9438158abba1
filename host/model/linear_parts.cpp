#include "model/linear_parts.hpp"

#include <algorithm>
#include <map>

namespace superlin::detail {
namespace {

/// By part, with none for zero. Part 0 has no variable.
using PartsOfNode = std::map<std::size_t, NodeId>;

/// Whether the operation is linear in that operand, with the others as they are.
bool is_linear_in(Op op, int operand) {
  switch (op) {
    case Op::neg:
    case Op::mul:
    case Op::strong_mul:
    case Op::previous:
    case Op::last:
      return true;
    case Op::div:
      return operand == 0;
    case Op::scan:
    case Op::transform:
      return operand == 1;
    case Op::convolve:
      return operand < 2;
    default:
      return false;
  }
}

/// A sum or a choice is linear in its last two operands together.
PartsOfNode combined(Graph& graph, const Node& node, const PartsOfNode& left,
                     const PartsOfNode& right) {
  PartsOfNode parts = left;
  parts.insert(right.begin(), right.end());
  for (auto& [k, part] : parts) {
    const NodeId a = left.contains(k) ? left.at(k) : graph.constant(0),
                 b = right.contains(k) ? right.at(k) : graph.constant(0);
    part = node.op == Op::select ? graph.apply(node.op, node.operands[0], a, b)
                                 : graph.apply(node.op, a, b);
  }
  return parts;
}

}  // namespace

std::optional<std::vector<NodeId>> linear_parts(Graph& graph, NodeId root,
                                                std::span<const std::size_t> linear) {
  std::vector<PartsOfNode> parts(graph.size());
  const auto varies = [&](NodeId id) { return parts[id].rbegin()->first > 0; };
  for (const NodeId id : graph.reachable({&root, 1})) {
    const Node node = graph[id];
    const std::span<const NodeId> inputs = node.inputs();
    const auto found = node.op == Op::variable
                           ? std::ranges::find(linear, static_cast<std::size_t>(node.index()))
                           : linear.end();
    const auto first = static_cast<int>(std::ranges::find_if(inputs, varies) - inputs.begin());
    if (found != linear.end()) {
      parts[id][found - linear.begin() + 1] = graph.constant(1);
    } else if (first == std::ssize(inputs)) {
      parts[id][0] = id;
    } else if (node.op == Op::add || node.op == Op::sub || (node.op == Op::select && first > 0)) {
      parts[id] = combined(graph, node, parts[inputs[inputs.size() - 2]], parts[inputs.back()]);
    } else if (is_linear_in(node.op, first) && std::ranges::count_if(inputs, varies) == 1) {
      for (const auto& [k, part] : parts[inputs[first]]) {
        std::array operands = node.operands;
        operands[first] = part;
        parts[id][k] = graph.apply(node.op, operands[0], operands[1], operands[2]);
      }
    } else {
      return std::nullopt;
    }
  }
  std::vector<NodeId> all(linear.size() + 1, graph.constant(0));
  for (const auto& [k, part] : parts[root]) all[k] = part;
  return all;
}

}  // namespace superlin::detail
