#include "graph/degrees.hpp"

#include <algorithm>

namespace superlin::detail {

std::vector<int> degrees(const Graph& graph, std::span<const NodeId> order,
                         const std::function<bool(const Node&)>& counts) {
  std::vector<int> known(graph.size());
  const auto degree_of = [&](const Node& node) {
    if (is_leaf(node.op)) return counts(node) ? 1 : 0;
    const auto of = [&](int k) { return k < arity(node.op) ? known[node.operands[k]] : 0; };
    switch (node.op) {
      case Op::add:
      case Op::sub:
      case Op::neg:
        return std::max(of(0), of(1));
      case Op::mul:
      case Op::strong_mul:
        return of(0) + of(1);
      case Op::square:
        return 2 * of(0);
      case Op::div:
        return of(1) > 0 ? kNoPolynomial : of(0);
      case Op::select:
        return of(0) > 0 ? kNoPolynomial : std::max(of(1), of(2));
      default:
        return of(0) + of(1) + of(2) > 0 ? kNoPolynomial : 0;
    }
  };
  for (const NodeId id : order) known[id] = std::min(degree_of(graph[id]), kNoPolynomial);
  return known;
}

}  // namespace superlin::detail
