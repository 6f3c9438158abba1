#include "program/corners.hpp"

#include <algorithm>
#include <cmath>

#include "graph/derivatives.hpp"
#include "graph/symbol.hpp"

namespace superlin::detail {
namespace {

/// A condition that takes more visits than this is a count or a table, and no corner.
constexpr int kMostConditionVisits = 64;

bool is_inequality(Op op) { return op == Op::less || op == Op::less_equal; }

}  // namespace

Corners::Corners(const Graph& graph, std::span<const NodeId> order, std::span<const char> moves)
    : graph_(graph),
      has_slope_(graph.size()),
      is_switch_(graph.size()),
      is_used_unsquared_(graph.size()) {
  is_used_unsquared_[order.back()] = 1;
  for (const NodeId id : order) {
    const Node& node = graph[id];
    if (node.op == Op::variable) variables_ = std::max(variables_, node.index() + 1);
    const bool is_select = node.op == Op::select;
    const auto sloping = node.inputs().subspan(is_select ? 1 : 0);
    const bool has_slope =
        node.op == Op::variable ||
        (std::ranges::any_of(sloping, [&](NodeId input) { return has_slope_[input]; }) &&
         (is_select || operation(node.op).partial != nullptr));
    has_slope_[id] = static_cast<char>(has_slope);
    is_switch_[id] = static_cast<char>(moves[id] != 0 && !has_slope);
    for (const NodeId input : node.inputs()) {
      if (node.op != Op::square) is_used_unsquared_[input] = 1;
    }
  }
}

/// A guard that gives NaN, or a ramp that is only squared, as in a constraint's penalty.
bool Corners::is_smooth_select(NodeId id) const {
  const auto [test, p, q] = graph_[id].operands;
  const auto is_nan = [&](NodeId node) {
    return std::isnan(graph_.constant_value(node).value_or(0));
  };
  if (is_nan(p) || is_nan(q)) return true;
  const auto sides = graph_[test].inputs();
  return is_used_unsquared_[id] == 0 && graph_.is(p, 0) && is_inequality(graph_[test].op) &&
         std::ranges::count(sides, p) == 1 && std::ranges::count(sides, q) == 1;
}

std::vector<NodeId> Corners::tests_of(NodeId id) const {
  if (has_slope_[id] == 0 || (graph_[id].op == Op::select && is_smooth_select(id))) return {};
  std::vector<NodeId> tests, open;
  const auto open_switches_of = [&](NodeId user) {
    std::ranges::copy_if(graph_[user].inputs(), std::back_inserter(open),
                         [&](NodeId input) { return is_switch_[input]; });
  };
  open_switches_of(id);
  for (int visits = 0; !open.empty(); ++visits) {
    const NodeId next = open.back();
    open.pop_back();
    const Node& node = graph_[next];
    if (visits == kMostConditionVisits || is_library_call(node.op)) return {};
    if (!is_inequality(node.op) ||
        (has_slope_[node.operands[0]] == 0 && has_slope_[node.operands[1]] == 0)) {
      open_switches_of(next);
    } else if (std::ranges::count(tests, next) == 0) {
      tests.push_back(next);
    }
  }
  return tests;
}

/// The node as it would be if the test had this outcome.
NodeId Corners::with_outcome(Graph& graph, NodeId id, NodeId test, double outcome,
                             std::span<const NodeId> copies) const {
  if (id == test) return graph.constant(outcome);
  Node node = graph_[id];
  for (NodeId& input : node.operands) {
    if (input == kNoNode) continue;
    input =
        is_switch_[input] != 0 ? with_outcome(graph, input, test, outcome, copies) : copies[input];
  }
  return graph.apply(node.op, node.operands[0], node.operands[1], node.operands[2]);
}

// Near the test a < b, with u = a - b, the node is q + k min(u, 0), where k is the jump in its
// slope by u. That holds -k |u| / 2. The rounding ends at mu, since k means nothing further out.
NodeId Corners::rounding(Graph& graph, NodeId id, NodeId test, NodeId mu,
                         std::span<const NodeId> copies) const {
  const Symbol width{graph, mu}, zero = width.of(0);
  const Symbol u = Symbol{graph, copies[graph_[test].operands[0]]} -
                   Symbol{graph, copies[graph_[test].operands[1]]};
  const Symbol if_true{graph, with_outcome(graph, id, test, 1, copies)},
      if_false{graph, with_outcome(graph, id, test, 0, copies)};
  const auto across = differentiate(graph, u.id, variables_, Curvature::none).gradient,
             jump = differentiate(graph, (if_true - if_false).id, variables_, Curvature::none)
                        .gradient;
  NodeId product = zero.id, norm = zero.id;
  for (std::size_t i = 0; i < across.size(); ++i) {
    if (across[i] == kNoNode) continue;
    norm = graph.apply(Op::add, norm, graph.apply(Op::square, across[i]));
    if (jump[i] != kNoNode)
      product = graph.apply(Op::add, product, graph.apply(Op::mul, across[i], jump[i]));
  }
  const Symbol k = Symbol{graph, product} / Symbol{graph, norm};
  const Symbol nearness = width.of(1) - select({graph, copies[test]}, -u, u) / width;
  const Symbol applies = (zero < nearness) * (k.call(Op::abs) < width.of(HUGE_VAL));
  return select(applies, k * width * nearness * nearness * nearness * width.of(-1.0 / 6), zero).id;
}

}  // namespace superlin::detail
