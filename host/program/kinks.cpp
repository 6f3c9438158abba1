#include "program/kinks.hpp"

#include <algorithm>
#include <cmath>

#include "graph/domains.hpp"
#include "graph/symbol.hpp"

namespace superlin::detail {
namespace {

/// How near a kink counts as on it: beside the numbers that cancel there, and absolutely.
constexpr double kRelativeGap = 1e-7, kAbsoluteGap = 1e-9;

}  // namespace

Kinks::Kinks(Graph& graph, NodeId root, bool in_model) : graph_(graph), root_(root) {
  const std::vector<NodeId> order = graph.reachable({&root, 1});
  const std::vector<Sign> sign = signs(graph, order);
  std::vector<char> moves(graph.size());
  for (const NodeId id : order) {
    const Node& node = graph[id];
    const auto [a, b, c] = node.operands;
    moves[id] = static_cast<char>(
        node.op == Op::variable ||
        std::ranges::any_of(node.inputs(), [&](NodeId input) { return moves[input]; }));
    if (node.op == Op::hypot && moves[id] && sign[id] != Sign::positive)
      kinks_.push_back({id, Kind::length, a, b});
    if (is_leaf(node.op) || !moves[a]) continue;
    const double exponent = node.op == Op::sqrt  ? 0.5
                            : node.op == Op::pow ? graph.constant_value(b).value_or(1)
                                                 : 1;
    if (node.op == Op::abs && sign[a] == Sign::unknown) {
      kinks_.push_back({id, Kind::absolute, a, kNoNode});
    } else if (exponent > 0 && exponent < 1) {
      if (sign[a] == Sign::not_negative || (sign[a] == Sign::unknown && !in_model))
        kinks_.push_back({id, Kind::root, a, kNoNode});
    } else if (const auto extreme = extreme_at(id)) {
      kinks_.push_back(*extreme);
    }
  }
}

// Graph::pick wrote it. A constant may since have become two leaves, so one side may not match.
std::optional<Kinks::Kink> Kinks::extreme_at(NodeId id) const {
  if (graph_[id].op != Op::select) return std::nullopt;
  const auto [test, if_not_above, otherwise] = graph_[id].operands;
  if (graph_[test].op != Op::less_equal || graph_[otherwise].op != Op::select ||
      !std::isnan(graph_.constant_value(graph_[otherwise].operands[2]).value_or(0)))
    return std::nullopt;
  const NodeId a = graph_[test].operands[0], b = graph_[test].operands[1],
               if_above = graph_[otherwise].operands[1];
  if (if_not_above == a || if_above == b) return Kink{id, Kind::least, a, b};
  if (if_not_above == b || if_above == a) return Kink{id, Kind::greatest, a, b};
  return std::nullopt;
}

NodeId Kinks::gap(const Kink& kink) {
  if (kink.kind == Kind::length) return kink.node;
  if (kink.kind == Kind::root) return graph_.apply(Op::sqrt, kink.a);
  return graph_.apply(Op::abs, kink.b == kNoNode ? kink.a : graph_.apply(Op::sub, kink.a, kink.b));
}

/// The size of what cancels at the kink, or 0 where that is not known.
NodeId Kinks::size(const Kink& kink) {
  if (kink.b != kNoNode && kink.kind != Kind::length) return graph_.apply(Op::abs, kink.b);
  const Node argument = graph_[kink.a];
  const bool cancels =
      kink.kind != Kind::root && (argument.op == Op::add || argument.op == Op::sub);
  return cancels ? graph_.apply(Op::abs, argument.operands[1]) : graph_.constant(0);
}

void Kinks::count(int cell, std::vector<Output>& outputs) {
  for (const Kink& kink : kinks_) {
    const Symbol a{graph_, kink.a};
    const Symbol on =
        kink.kind == Kind::root
            ? a <= a.of(kAbsoluteGap * kAbsoluteGap)
            : Symbol{graph_, gap(kink)} <=
                  a.of(kRelativeGap) * Symbol{graph_, size(kink)} + a.of(kAbsoluteGap);
    outputs.push_back({on.id, {cell}});
  }
}

void Kinks::survey(NodeId mu, int first_cell, std::vector<Output>& outputs) {
  for (const Kink& kink : kinks_) {
    const Symbol distance{graph_, gap(kink)}, near = distance <= Symbol{graph_, mu};
    outputs.push_back({near.id, {first_cell + kSurveyCount}});
    outputs.push_back({select(near, distance, near).id, {first_cell + kSurveyGap}});
    outputs.push_back({select(near, {graph_, size(kink)}, near).id, {first_cell + kSurveySize}});
  }
}

// |u| becomes sqrt(u^2 + mu^2), written as |u| and an excess, so that nothing cancels far away.
NodeId Kinks::rounded(const Kink& kink, NodeId a, NodeId b, NodeId mu) {
  const Symbol first{graph_, a}, width{graph_, mu}, area = width * width;
  if (kink.kind == Kind::length)
    return first.call(Op::hypot, width).call(Op::hypot, {graph_, b}).id;
  if (kink.kind == Kind::root) {
    const Node node = graph_[kink.node];
    return graph_.apply(node.op, (first + area).id, node.operands[1]);
  }
  const Symbol u = kink.kind == Kind::absolute ? first : first - Symbol{graph_, b};
  const Symbol above = u.of(0) <= u, distance = select(above, u, -u);
  const Symbol excess = area / ((u * u + area).call(Op::sqrt) + distance);
  if (kink.kind == Kind::absolute) return (distance + excess).id;
  const Symbol second{graph_, b}, half = u.of(0.5) * excess;
  return kink.kind == Kind::greatest ? (select(above, first, second) + half).id
                                     : (select(above, second, first) - half).id;
}

NodeId Kinks::smoothed(NodeId mu) {
  std::vector<NodeId> copies(graph_.size());
  const auto copy = [&](NodeId id) { return id == kNoNode ? kNoNode : copies[id]; };
  auto next = kinks_.begin();
  for (const NodeId id : graph_.reachable({&root_, 1})) {
    const Node node = graph_[id];
    const auto [a, b, c] = node.operands;
    if (next != kinks_.end() && next->node == id) {
      copies[id] = rounded(*next, copy(next->a), copy(next->b), mu);
      ++next;
    } else {
      copies[id] = is_leaf(node.op) ? id : graph_.apply(node.op, copy(a), copy(b), copy(c));
    }
  }
  return copies[root_];
}

Frame frame_for(const Function& function, Form form, bool has_kinks) {
  const int n = static_cast<int>(function.variables.size());
  const int constants = static_cast<int>(function.constants);
  switch (form) {
    case Form::smoothed:
      return {n, constants + 1, 0};
    case Form::survey:
      return {n, constants + 1, kSurveyCells};
    case Form::rooted:
      return {n, constants, n + n * (n + 1) / 2};
    default:
      return {n, constants, has_kinks ? 1 : 0};
  }
}

}  // namespace superlin::detail
