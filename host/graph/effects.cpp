#include "graph/effects.hpp"

namespace superlin::detail {
namespace {

/// Of one operand on the node itself.
Effect local_effect(const Graph& graph, const Node& node, int operand,
                    std::span<const Sign> signs) {
  const auto by_sign_of = [&](NodeId id) {
    if (signs[id] != Sign::unknown) return kRaises;
    return graph.constant_value(id).value_or(0) < 0 ? kLowers : kEitherEffect;
  };
  const auto [a, b, c] = node.operands;
  switch (node.op) {
    case Op::add:
    case Op::sqrt:
    case Op::exp:
    case Op::expm1:
    case Op::log:
    case Op::log1p:
    case Op::log2:
    case Op::log10:
    case Op::atan:
    case Op::tanh:
      return kRaises;
    case Op::neg:
      return kLowers;
    case Op::sub:
      return operand == 0 ? kRaises : kLowers;
    case Op::mul:
      return by_sign_of(node.operands[1 - operand]);
    case Op::div:
      return operand == 0 ? by_sign_of(b) : kEitherEffect;
    case Op::square:
    case Op::abs:
    case Op::hypot:
      return by_sign_of(node.operands[operand]);
    case Op::pow:
      return operand == 0 && signs[a] != Sign::unknown ? by_sign_of(b) : kEitherEffect;
    case Op::select:
      return operand == 0 ? kNoEffect : kRaises;
    default:
      return kEitherEffect;
  }
}

}  // namespace

std::vector<char> effects(const Graph& graph, std::span<const NodeId> order,
                          std::span<const Sign> signs) {
  std::vector<char> found(graph.size(), kNoEffect);
  found[order.back()] = kRaises;
  for (auto at = order.rbegin(); at != order.rend(); ++at) {
    const Node& node = graph[*at];
    const int own = static_cast<unsigned char>(found[*at]),
              reversed = (own & kRaises) << 1 | (own & kLowers) >> 1;
    for (int k = 0; k < arity(node.op); ++k) {
      const Effect local = local_effect(graph, node, k, signs);
      char& passed = found[node.operands[k]];
      passed = static_cast<char>(passed | ((local & kRaises) != 0 ? own : 0) |
                                 ((local & kLowers) != 0 ? reversed : 0));
    }
  }
  return found;
}

}  // namespace superlin::detail
