#include "program/rounding.hpp"

#include <algorithm>
#include <cmath>

#include "graph/derivatives.hpp"
#include "model/stages.hpp"

namespace superlin::detail {
namespace {

/// A constant's square must be within float's range.
constexpr double kLargestInFloat = 1e18;

/// The operand whose error the operation may magnify. A product passes errors on as they are, and
/// so does a sum of terms of one sign. Where a sum cancels, its two sides are alike in size.
NodeId magnified(const Graph& graph, const Node& node) {
  const auto [a, b, c] = node.operands;
  const auto is = [&](NodeId id, Op op) { return graph[id].op == op; };
  const auto is_positive = [&](NodeId id) {
    return is(id, Op::square) || is(id, Op::exp) || graph.constant_value(id).value_or(0) > 0;
  };
  if (node.op == Op::add || node.op == Op::sub) {
    const bool is_harmless = is(a, Op::variable) || is(b, Op::variable) ||
                             (node.op == Op::add && is_positive(a) && is_positive(b));
    return is_harmless ? kNoNode : is(a, Op::constant) ? b : a;
  }
  return is_library_call(node.op) && node.op != Op::exp && !is(a, Op::variable) ? a : kNoNode;
}

}  // namespace

bool fits_in_float(const Function& model) {
  const std::array sides{model.root, model.observed};
  return std::ranges::all_of(model.graph.reachable(sides), [&](NodeId id) {
    const double size = std::abs(model.graph.constant_value(id).value_or(0));
    return !std::isfinite(size) || size == 0 ||
           (size > 1 / kLargestInFloat && size < kLargestInFloat);
  });
}

std::vector<NodeId> underflow_alarms(Graph& graph, NodeId model) {
  // A denominator above 3e15 overflows by this factor.
  constexpr double kToOverflow = 1e23;
  std::vector<NodeId> alarms;
  for (const NodeId id : graph.reachable({&model, 1})) {
    if (graph[id].op != Op::div) continue;
    const NodeId denominator = graph[id].operands[1];
    // Far out on a sigmoid, the quotient is as negligible as its slopes.
    const bool is_sigmoid = graph[denominator].op == Op::add &&
                            std::ranges::any_of(graph[denominator].inputs(), [&](NodeId side) {
                              return graph[side].op == Op::exp;
                            });
    if (is_sigmoid || variables_under(graph, denominator).empty()) continue;
    const NodeId alarm = graph.apply(
        Op::mul, graph.constant(0), graph.apply(Op::mul, graph.constant(kToOverflow), denominator));
    if (std::ranges::count(alarms, alarm) == 0) alarms.push_back(alarm);
  }
  return alarms;
}

// Each suspect v becomes v + e v, with a variable e of its own. The slope by e at 0 is wanted.
std::vector<NodeId> rounding_sources(Graph& graph, NodeId model, int parameters) {
  Graph shaken;
  std::vector<NodeId> copies(graph.size());
  int variables = parameters;
  for (const NodeId id : graph.reachable({&model, 1})) {
    const Node& node = graph[id];
    if (is_leaf(node.op)) {
      copies[id] = node.op == Op::constant ? shaken.constant(node.value)
                                           : shaken.leaf(node.op, node.index());
      continue;
    }
    std::array<NodeId, 3> operands{kNoNode, kNoNode, kNoNode};
    for (int k = 0; k < arity(node.op); ++k) {
      const NodeId own = operands[k] = copies[node.operands[k]];
      if (node.operands[k] != magnified(graph, node)) continue;
      const NodeId error =
          shaken.apply(Op::strong_mul, shaken.leaf(Op::variable, variables++), own);
      operands[k] = shaken.apply(Op::add, own, error);
    }
    copies[id] = shaken.apply(node.op, operands[0], operands[1], operands[2]);
  }
  const Derivatives slopes = differentiate(shaken, copies[model], variables, Curvature::none);
  std::vector<NodeId> sources;
  for (const NodeId slope : std::span(slopes.gradient).subspan(parameters)) {
    if (slope == kNoNode) continue;
    sources.push_back(graph.import(shaken, slope, [&](const Node& leaf) {
      const bool is_error = leaf.op == Op::variable && leaf.index() >= parameters;
      return is_error ? graph.constant(0) : graph.leaf(leaf.op, leaf.index());
    }));
  }
  return sources;
}

}  // namespace superlin::detail
