#include "graph/domains.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {
namespace {

Sign sign_of(const Node& node, const std::vector<Sign>& known) {
  const auto operand = [&](int k) { return known[node.operands[k]]; };
  switch (node.op) {
    case Op::constant:
      return node.value > 0 ? Sign::positive : node.value == 0 ? Sign::not_negative : Sign::unknown;
    case Op::exp:
    case Op::cosh:
      return Sign::positive;
    case Op::square:
    case Op::abs:
    case Op::sqrt:
      return std::max(operand(0), Sign::not_negative);
    case Op::hypot:
      return std::max({operand(0), operand(1), Sign::not_negative});
    case Op::add:
      return std::min(operand(0), operand(1)) == Sign::unknown ? Sign::unknown
                                                               : std::max(operand(0), operand(1));
    case Op::mul:
    case Op::div:
      return std::min(operand(0), operand(1));
    case Op::pow:
      return operand(0);
    case Op::select:
      return std::min(operand(1), operand(2));
    default:
      return Sign::unknown;
  }
}

/// How much of a value must be as written. A product's sign survives any rounding; a sum's does
/// not.
enum class Care : char { none, sign, bits };

Care care_of_operands(const Graph& graph, NodeId id, Care own, Sign sign) {
  if (own == Care::bits) return own;
  switch (graph[id].op) {
    case Op::less:
    case Op::less_equal:
    case Op::equal:
    case Op::asin:
    case Op::acos:
    case Op::acosh:
    case Op::atanh:
    case Op::floor:
    case Op::ceil:
    case Op::rint:
      return Care::bits;
    case Op::pow: {
      const double exponent = graph.constant_value(graph[id].operands[1]).value_or(0.5);
      return exponent == std::trunc(exponent) ? own : Care::sign;
    }
    case Op::sqrt:
    case Op::atan2:
      return Care::sign;
    case Op::log:
    case Op::log10:
    case Op::log2:
      return own == Care::sign ? Care::bits : Care::sign;
    case Op::mul:
    case Op::strong_mul:
    case Op::div:
    case Op::neg:
    case Op::select:
      return sign == Sign::unknown ? own : Care::none;
    default:
      return own == Care::sign && sign == Sign::unknown ? Care::bits : Care::none;
  }
}

}  // namespace

std::vector<Sign> signs(const Graph& graph, std::span<const NodeId> order) {
  std::vector<Sign> known(graph.size());
  for (const NodeId id : order) known[id] = sign_of(graph[id], known);
  return known;
}

std::vector<char> decides_an_edge(const Graph& graph, std::span<const NodeId> order) {
  const std::vector<Sign> known = signs(graph, order);
  std::vector<Care> care(graph.size());
  std::vector<char> decides(graph.size());
  for (auto at = order.rbegin(); at != order.rend(); ++at) {
    const NodeId id = *at;
    const Node& node = graph[id];
    const bool nears_minus_one = node.op == Op::log1p && known[node.operands[0]] == Sign::unknown;
    const Care passed =
        nears_minus_one ? Care::bits : care_of_operands(graph, id, care[id], known[id]);
    for (const NodeId input : node.inputs()) care[input] = std::max(care[input], passed);
    decides[id] = static_cast<char>(passed == Care::bits);
  }
  return decides;
}

}  // namespace superlin::detail
