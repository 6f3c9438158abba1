#include "graph/cheapen.hpp"

#include <algorithm>

#include "graph/domains.hpp"

namespace superlin::detail {

Graph cheapen(const Graph& source, std::span<NodeId> roots) {
  const std::vector<NodeId> order = source.reachable(roots);
  const std::vector<char> as_written = decides_an_edge(source, order);
  Graph graph;
  std::vector<NodeId> copies(source.size());
  std::vector<char> has_data(source.size());
  const auto copy = [&](NodeId id) { return id == kNoNode ? kNoNode : copies[id]; };
  const auto inverse = [&](NodeId id) { return graph.apply(Op::div, graph.constant(1), id); };
  for (const NodeId id : order) {
    const Node& node = source[id];
    const auto [a, b, c] = node.operands;
    has_data[id] = static_cast<char>(
        node.op == Op::column ||
        std::ranges::any_of(node.inputs(), [&](NodeId input) { return has_data[input]; }));
    if (is_leaf(node.op)) {
      copies[id] =
          node.op == Op::constant ? graph.constant(node.value) : graph.leaf(node.op, node.index());
    } else if (node.op == Op::div && has_data[a] && !has_data[b] && !as_written[id]) {
      // The inverse is then computed once, and not for each point.
      copies[id] = graph.apply(Op::mul, copy(a), inverse(copy(b)));
    } else if (node.op == Op::pow && is_expanded_power(-source.constant_value(b).value_or(0.5))) {
      // Powers of one inverse share it, as r^-6 and r^-12 do.
      const NodeId exponent = graph.constant(-source[b].value);
      copies[id] = as_written[id] ? inverse(graph.apply(Op::pow, copy(a), exponent))
                                  : graph.apply(Op::pow, inverse(copy(a)), exponent);
    } else {
      copies[id] = graph.apply(node.op, copy(a), copy(b), copy(c));
    }
  }
  for (NodeId& root : roots) root = copies[root];
  return graph;
}

}  // namespace superlin::detail
