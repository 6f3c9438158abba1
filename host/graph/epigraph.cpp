#include "graph/epigraph.hpp"

#include <algorithm>
#include <map>

namespace superlin::detail {

NodeId lift_kinks(Graph& graph, NodeId cost, const std::function<bool(const Node&)>& is_factor,
                  const std::function<NodeId()>& new_variable, std::vector<NodeId>& rows) {
  // By node: whether it raises the cost, or lowers it, along some path of sums and factors.
  enum : char { kRaises = 1, kLowers = 2 };
  const std::vector<NodeId> order = graph.reachable({&cost, 1});
  std::vector<char> moves(graph.size());
  std::vector<int> ways(graph.size());
  for (const NodeId id : order)
    moves[id] = static_cast<char>(
        is_leaf(graph[id].op)
            ? graph[id].op != Op::constant && !is_factor(graph[id])
            : std::ranges::any_of(graph[id].inputs(), [&](NodeId k) { return moves[k]; }));
  // The two sides of a kink whose value is their larger (+1) or smaller (-1).
  struct Kink {
    NodeId a, b;
    int side;
  };
  const auto kink_at = [&](NodeId id) -> Kink {
    const Node node = graph[id];
    if (node.op == Op::abs) return {node.operands[0], kNoNode, 1};
    if (node.op != Op::select || graph[node.operands[0]].op != Op::less_equal) return {0, 0, 0};
    const NodeId a = graph[node.operands[0]].operands[0], b = graph[node.operands[0]].operands[1];
    return {a, b, id == graph.larger(a, b) ? 1 : id == graph.smaller(a, b) ? -1 : 0};
  };
  // The sign by which operand k passes its growth on, or 0 where that is not known.
  const auto sign_of = [&](const Node& node, int k) {
    const NodeId other = node.operands[1 - k];
    if (node.op == Op::add || node.op == Op::sub) return node.op == Op::sub && k == 1 ? -1 : 1;
    if (node.op == Op::neg) return -1;
    if ((node.op != Op::mul && (node.op != Op::div || k == 1)) || moves[other] != 0) return 0;
    return graph.constant_value(other).value_or(1) < 0 ? -1 : 1;
  };
  ways[cost] = kRaises;
  for (auto at = order.rbegin(); at != order.rend(); ++at) {
    const Node node = graph[*at];
    for (int k = 0; k < std::min(arity(node.op), 2) && ways[*at] != 0; ++k) {
      const int way = ways[*at], turned = (way & kRaises) * kLowers + way / kLowers;
      if (const int sign = sign_of(node, k); sign != 0)
        ways[node.operands[k]] |= sign > 0 ? way : turned;
    }
  }

  std::map<NodeId, NodeId> copies;
  for (const NodeId id : order) {
    if (ways[id] == 0 || moves[id] == 0) continue;
    const Node node = graph[id];
    const auto [a, b, side] = kink_at(id);
    if (side != 0 && ways[id] == (side > 0 ? kRaises : kLowers)) {
      const NodeId beyond = copies[id] = new_variable();
      for (const NodeId own : {a, b == kNoNode ? graph.apply(Op::neg, a) : b})
        rows.push_back(side > 0 ? graph.apply(Op::sub, own, beyond)
                                : graph.apply(Op::sub, beyond, own));
    } else if (!is_leaf(node.op) && arity(node.op) <= 2) {
      const auto operand = [&](int k) {
        const NodeId own = node.operands[k];
        return own != kNoNode && sign_of(node, k) != 0 && copies.contains(own) ? copies[own] : own;
      };
      copies[id] = graph.apply(node.op, operand(0), operand(1));
    }
  }
  return copies.contains(cost) ? copies[cost] : cost;
}

}  // namespace superlin::detail
