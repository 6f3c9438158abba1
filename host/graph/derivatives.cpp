#include "graph/derivatives.hpp"

#include <algorithm>
#include <cmath>

#include "base/limits.hpp"
#include "base/refuse.hpp"

namespace superlin::detail {
namespace {

/// Whether the chain rule can meet 0 * infinity where the value itself is fine: in a branch not
/// taken, at t = 0 in (t/b)^c, or where the exponential in a denominator overflows.
bool meets_infinity(const Graph& graph, const std::vector<NodeId>& order) {
  std::vector<char> extreme(graph.size());
  for (const NodeId id : order) {
    const Node& node = graph[id];
    switch (node.op) {
      case Op::select:
      case Op::pow:
      case Op::sqrt:
      case Op::log:
      case Op::log10:
      case Op::log1p:
      case Op::asin:
      case Op::acos:
      case Op::atan2:
      case Op::acosh:
      case Op::atanh:
      case Op::log2:
      case Op::hypot:
        return true;
      case Op::div:
        if (extreme[node.operands[1]]) return true;
        break;
      case Op::exp:
      case Op::tanh:
      case Op::atan:
      case Op::erf:
      case Op::erfc:
        if (extreme[node.operands[0]] > 1) return true;
        break;
      default:
        break;
    }
    // 1 where a table can make it zero, 2 where it can overflow.
    const bool grows =
        node.op == Op::exp || node.op == Op::expm1 || node.op == Op::cosh || node.op == Op::sinh;
    extreme[id] =
        static_cast<char>(grows ? 2 : node.op == Op::column || node.op == Op::row_constant);
    for (const NodeId input : node.inputs()) extreme[id] = std::max(extreme[id], extreme[input]);
  }
  return false;
}

/// kNoNode stands for an exact zero throughout.
class Differentiator {
 public:
  Differentiator(Graph& graph, NodeId root, int variables)
      : graph_(graph),
        root_(root),
        order_(graph.reachable({&root, 1})),
        leaves_(variables, kNoNode),
        product_(meets_infinity(graph, order_) ? Op::strong_mul : Op::mul) {
    for (const NodeId id : order_) {
      if (graph[id].op == Op::variable) leaves_[graph[id].index()] = id;
    }
  }

  std::vector<NodeId> gradient() {
    std::vector<char> active(graph_.size());
    for (const NodeId id : order_) {
      active[id] = static_cast<char>(
          graph_[id].op == Op::variable ||
          std::ranges::any_of(graph_[id].inputs(), [&](NodeId input) { return active[input]; }));
    }
    std::vector<NodeId> adjoints(graph_.size(), kNoNode);
    adjoints[root_] = graph_.constant(1);
    for (auto at = order_.rbegin(); at != order_.rend(); ++at) {
      const NodeId id = *at;
      const Node node = graph_[id];
      for (int k = 0; k < arity(node.op); ++k) {
        const NodeId input = node.operands[k];
        if (active[input]) adjoints[input] = sum(adjoints[input], chain(id, k, adjoints[id]));
      }
    }
    std::vector<NodeId> result;
    for (const NodeId leaf : leaves_) result.push_back(leaf == kNoNode ? kNoNode : adjoints[leaf]);
    return result;
  }

  std::vector<SecondDerivative> hessian(const std::vector<NodeId>& gradient, Curvature curvature) {
    std::vector<NodeId> roots;
    std::ranges::copy_if(gradient, std::back_inserter(roots),
                         [](NodeId id) { return id != kNoNode; });
    const std::vector<NodeId> order = graph_.reachable(roots);
    if (order.size() * roots.size() > kMaxDerivativeSteps) {
      refuse(
          "one term couples {} variables, and its second derivatives exceed the limit of {} steps; "
          "ocp3 needs none",
          roots.size(), kMaxDerivativeSteps);
    }
    std::vector<SecondDerivative> entries;
    const int variables = static_cast<int>(leaves_.size());
    std::vector<NodeId> tangents(graph_.size(), kNoNode);
    std::vector<char> wanted(graph_.size());
    for (int column = 0; column < variables; ++column) {
      if (gradient[column] == kNoNode) continue;
      const int end = curvature == Curvature::diagonal ? column + 1 : variables;
      mark_inputs(order, std::span(gradient).subspan(column, end - column), wanted);
      for (const NodeId id : order)
        tangents[id] = wanted[id] ? tangent(id, leaves_[column], tangents) : kNoNode;
      for (int row = column; row < end; ++row) {
        if (gradient[row] != kNoNode && tangents[gradient[row]] != kNoNode)
          entries.push_back({row, column, tangents[gradient[row]]});
      }
    }
    return entries;
  }

 private:
  void mark_inputs(const std::vector<NodeId>& order, std::span<const NodeId> roots,
                   std::vector<char>& wanted) const {
    std::ranges::fill(wanted, 0);
    for (const NodeId root : roots) {
      if (root != kNoNode) wanted[root] = 1;
    }
    for (auto at = order.rbegin(); at != order.rend(); ++at) {
      if (!wanted[*at]) continue;
      for (const NodeId input : graph_[*at].inputs()) wanted[input] = 1;
    }
  }

  NodeId tangent(NodeId id, NodeId variable, const std::vector<NodeId>& tangents) {
    if (id == variable) return graph_.constant(1);
    const Node node = graph_[id];
    NodeId total = kNoNode;
    for (int k = 0; k < arity(node.op); ++k)
      total = sum(total, chain(id, k, tangents[node.operands[k]]));
    return total;
  }

  /// `carried` times the derivative of node `id` by its operand `k`.
  NodeId chain(NodeId id, int k, NodeId carried) {
    if (carried == kNoNode) return kNoNode;
    const auto [a, b, c] = graph_[id].operands;
    if (graph_[id].op == Op::select && k > 0) {
      const NodeId zero = graph_.constant(0);
      return graph_.apply(Op::select, a, k == 1 ? carried : zero, k == 1 ? zero : carried);
    }
    const auto partial = operation(graph_[id].op).partial;
    if (partial == nullptr) return kNoNode;
    const auto [carried_factor, carried_rest] = factor_out(carried);
    const auto [slope_factor, slope_rest] = factor_out(partial({graph_, id, a, b, k}));
    const double factor = carried_factor * slope_factor;
    return factor == 0 ? kNoNode : scaled(factor, graph_.apply(product_, carried_rest, slope_rest));
  }

  NodeId sum(NodeId a, NodeId b) {
    if (a == kNoNode || b == kNoNode) return a == kNoNode ? b : a;
    const auto [a_factor, a_rest] = factor_out(a);
    const auto [b_factor, b_rest] = factor_out(b);
    if (a_rest == b_rest)
      return a_factor == -b_factor ? kNoNode : scaled(a_factor + b_factor, a_rest);
    if (std::abs(a_factor) == std::abs(b_factor)) {
      return scaled(a_factor,
                    graph_.apply(a_factor == b_factor ? Op::add : Op::sub, a_rest, b_rest));
    }
    // The sign stays outside, so that a sum and its opposite share their work.
    if (a_factor < 0)
      return scaled(-1,
                    graph_.apply(Op::add, scaled(-a_factor, a_rest), scaled(-b_factor, b_rest)));
    return graph_.apply(Op::add, a, b);
  }

  /// Constant factors ride on the outside, where they merge and cost one multiplication in all.
  std::pair<double, NodeId> factor_out(NodeId id) {
    double factor = 1;
    for (;;) {
      const Node node = graph_[id];
      if (node.op == Op::constant) return {factor * node.value, graph_.constant(1)};
      if (node.op == Op::neg) {
        factor = -factor;
        id = node.operands[0];
      } else if (node.op == Op::mul && graph_.constant_value(node.operands[0])) {
        factor *= graph_[node.operands[0]].value;
        id = node.operands[1];
      } else {
        return {factor, id};
      }
    }
  }

  NodeId scaled(double factor, NodeId id) {
    const NodeId size = graph_.apply(Op::mul, graph_.constant(std::abs(factor)), id);
    return factor < 0 ? graph_.apply(Op::neg, size) : size;
  }

  Graph& graph_;
  NodeId root_;
  std::vector<NodeId> order_;
  std::vector<NodeId> leaves_;
  Op product_;
};

}  // namespace

Derivatives differentiate(Graph& graph, NodeId root, int variables, Curvature curvature) {
  Differentiator differentiator(graph, root, variables);
  Derivatives result;
  result.gradient = differentiator.gradient();
  if (curvature != Curvature::none)
    result.hessian = differentiator.hessian(result.gradient, curvature);
  return result;
}

std::vector<NodeId> push_forward(Graph& graph, std::span<const NodeId> roots,
                                 const std::function<NodeId(const Node&)>& seed) {
  std::vector<NodeId> slopes(graph.size(), kNoNode);
  const auto or_zero = [&](NodeId id) {
    return slopes[id] == kNoNode ? graph.constant(0) : slopes[id];
  };
  for (const NodeId id : graph.reachable(roots)) {
    const Node node = graph[id];
    const auto [a, b, c] = node.operands;
    if (is_leaf(node.op)) {
      if (node.op != Op::constant) slopes[id] = seed(node);
    } else if (node.op == Op::select) {
      if (slopes[b] != kNoNode || slopes[c] != kNoNode)
        slopes[id] = graph.apply(Op::select, a, or_zero(b), or_zero(c));
    } else if (const auto partial = operation(node.op).partial) {
      // These have an infinite slope where their value is finite, or where it is not used.
      const bool is_steep = node.op == Op::sqrt || node.op == Op::strong_mul ||
                            (is_library_call(node.op) && node.op != Op::exp);
      for (int k = 0; k < arity(node.op); ++k) {
        const NodeId inner = slopes[node.operands[k]];
        if (inner == kNoNode) continue;
        const NodeId term =
            graph.apply(is_steep ? Op::strong_mul : Op::mul, partial({graph, id, a, b, k}), inner);
        slopes[id] = slopes[id] == kNoNode ? term : graph.apply(Op::add, slopes[id], term);
      }
    }
  }
  std::vector<NodeId> found;
  for (const NodeId root : roots) found.push_back(slopes[root]);
  return found;
}

}  // namespace superlin::detail
