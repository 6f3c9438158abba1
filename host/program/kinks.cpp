#include "program/kinks.hpp"

#include <algorithm>
#include <cmath>
#include "model/losses.hpp"

#include "graph/effects.hpp"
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
    moves[id] = static_cast<char>(
        node.op == Op::variable ||
        std::ranges::any_of(node.inputs(), [&](NodeId input) { return moves[input]; }));
  }
  corners_.emplace(graph, order, moves);
  for (const NodeId id : order) {
    const Node& node = graph[id];
    if (is_leaf(node.op) || !moves[id]) continue;
    const auto [a, b, c] = node.operands;
    if (const auto extreme = extreme_at(id); extreme && moves[a]) {
      kinks_.push_back(*extreme);
      continue;
    }
    const std::size_t known = kinks_.size();
    if (node.op == Op::hypot && sign[id] != Sign::positive)
      kinks_.push_back({id, Kind::length, a, b});
    const double exponent = node.op == Op::sqrt  ? 0.5
                            : node.op == Op::pow ? graph.constant_value(b).value_or(1)
                                                 : 1;
    if (node.op == Op::abs && sign[a] == Sign::unknown) {
      kinks_.push_back({id, Kind::absolute, a, kNoNode});
    } else if (exponent > 0 && exponent < 1) {
      if (sign[a] == Sign::not_negative || (sign[a] == Sign::unknown && !in_model))
        kinks_.push_back({id, Kind::root, a, kNoNode});
    }
    if (kinks_.size() > known) continue;
    for (const NodeId test : corners_->tests_of(id))
      kinks_.push_back({id, Kind::corner, graph[test].operands[0], graph[test].operands[1], test});
  }
  // A model's residuals have either sign.
  if (!in_model && !kinks_.empty()) classify(order, sign);
}

Kinks Kinks::of_constants(Graph& graph, NodeId root) {
  Kinks found(graph, root);
  const std::vector<NodeId> order = graph.reachable({&root, 1});
  const std::vector<Sign> sign = signs(graph, order);
  std::vector<char> has_variable(graph.size()), has_constant(graph.size());
  for (const NodeId id : order) {
    const Node& node = graph[id];
    has_variable[id] = static_cast<char>(node.op == Op::variable);
    has_constant[id] = static_cast<char>(node.op == Op::problem_constant);
    for (const NodeId input : node.inputs())
      has_variable[id] |= has_variable[input], has_constant[id] |= has_constant[input];
    if (has_variable[id] != 0 || has_constant[id] == 0) continue;
    if (const auto extreme = found.extreme_at(id)) found.kinks_.push_back(*extreme);
    if (node.op == Op::abs && sign[node.operands[0]] == Sign::unknown)
      found.kinks_.push_back({id, Kind::absolute, node.operands[0], kNoNode});
  }
  return found;
}

NodeId Kinks::nan_at_tie() {
  Symbol found{graph_, graph_.constant(0)};
  for (const Kink& kink : kinks_)
    found.id = select(Symbol{graph_, gap(kink)} <= found.of(0), found.of(std::nan("")), found).id;
  return empty() ? kNoNode : found.id;
}

void Kinks::classify(std::span<const NodeId> order, std::span<const Sign> signs) {
  const std::vector<char> effect = effects(graph_, order, signs);
  for (Kink& kink : kinks_) {
    kink.is_convex = kink.kind != Kind::corner &&
                     effect[kink.node] == (kink.kind == Kind::least ? kLowers : kRaises);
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

NodeId Kinks::is_on(const Kink& kink) {
  const Symbol a{graph_, kink.a};
  if (kink.kind == Kind::root) return (a <= a.of(kAbsoluteGap * kAbsoluteGap)).id;
  const Symbol nearest = a.of(kRelativeGap) * Symbol{graph_, size(kink)} + a.of(kAbsoluteGap);
  return (Symbol{graph_, gap(kink)} <= nearest).id;
}

void Kinks::count(int cell, std::vector<LoopOutput>& outputs) {
  for (const Kink& kink : kinks_) outputs.push_back({is_on(kink), {cell}});
}

void Kinks::survey(NodeId mu, int first_cell, std::vector<LoopOutput>& outputs) {
  for (const Kink& kink : kinks_) {
    const Symbol distance{graph_, gap(kink)}, near = distance <= Symbol{graph_, mu};
    outputs.push_back({near.id, {first_cell + kSurveyCount}});
    outputs.push_back({select(near, distance, near).id, {first_cell + kSurveyGap}});
    outputs.push_back({select(near, {graph_, size(kink)}, near).id, {first_cell + kSurveySize}});
    const NodeId touched = select(near, near, {graph_, is_on(kink)}).id;
    outputs.push_back({touched, {first_cell + kSurveyTouched}});
    if (!kink.is_convex) outputs.push_back({touched, {first_cell + kSurveyDoubtful}});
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
    copies[id] = is_leaf(node.op) ? id : graph_.apply(node.op, copy(a), copy(b), copy(c));
    for (; next != kinks_.end() && next->node == id; ++next) {
      copies[id] = next->kind == Kind::corner
                       ? graph_.apply(Op::add, copies[id],
                                      corners_->rounding(graph_, id, next->test, mu, copies))
                       : rounded(*next, copy(next->a), copy(next->b), mu);
    }
  }
  return copies[root_];
}

Frame frame_for(const Function& function, Variant variant, bool has_kinks) {
  const int n = static_cast<int>(function.variables.size());
  const int constants = static_cast<int>(function.constants);
  switch (variant) {
    case Variant::smoothed:
    case Variant::barrier:
      return {n, constants + 1, 0};
    case Variant::survey:
      return {n, constants + 1, kSurveyCells};
    case Variant::orthogonal:
      return {n, constants,
              n * (1 + static_cast<int>(function.penalty_residuals.size())) + n * (n + 1) / 2};
    case Variant::scatter:
      return {n, constants, std::max<int>(n, kScatterSums)};
    default:
      return {n, constants, has_kinks ? 1 : 0};
  }
}

}  // namespace superlin::detail
