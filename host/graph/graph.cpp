#include "graph/graph.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>

#include "base/limits.hpp"
#include "base/refuse.hpp"

namespace superlin::detail {
namespace {

/// What makes a node the same as another: a + b is b + a, and 0 is not -0.
std::array<std::uint64_t, 3> identity(const Node& node) {
  auto [a, b, c] = node.operands;
  const bool commutes = node.op == Op::add || node.op == Op::mul || node.op == Op::strong_mul;
  if (commutes && b < a) std::swap(a, b);
  const auto pair = [](NodeId high, NodeId low) {
    return static_cast<std::uint64_t>(high) << 32 | static_cast<std::uint32_t>(low);
  };
  return {pair(a, b), pair(c, static_cast<NodeId>(node.op)),
          std::bit_cast<std::uint64_t>(node.value)};
}

}  // namespace

bool is_expanded_power(double exponent) {
  constexpr double kLargest = 64;
  return exponent == std::trunc(exponent) && exponent >= 0 && exponent <= kLargest;
}

NodeId& Graph::bucket(const Node& node) {
  const auto key = identity(node);
  std::uint64_t hash = 0;
  for (const std::uint64_t word : key) {
    hash = (hash ^ word ^ word >> 32) * 0x9E3779B97F4A7C15U;
    hash ^= hash >> 29;
  }
  for (;; ++hash) {
    NodeId& found = buckets_[hash & (buckets_.size() - 1)];
    if (found == kNoNode || identity(nodes_[found]) == key) return found;
  }
}

NodeId& Graph::place_of(const Node& node) {
  if (const NodeId newest = std::ranges::max(node.operands); newest != kNoNode) {
    NodeId& first = first_users_[newest];
    if (first == kNoNode || identity(nodes_[first]) == identity(node)) return first;
  }
  if (2 * hashed_ >= buckets_.size()) {
    std::vector<NodeId> old(std::max<std::size_t>(128, 4 * buckets_.size()), kNoNode);
    old.swap(buckets_);
    for (const NodeId id : old) {
      if (id != kNoNode) bucket(nodes_[id]) = id;
    }
  }
  NodeId& found = bucket(node);
  if (found == kNoNode) ++hashed_;
  return found;
}

NodeId Graph::intern(const Node& node) {
  NodeId& place = place_of(node);
  if (place != kNoNode) return place;
  if (nodes_.size() >= kMaxNodes)
    refuse("the objective or its derivatives exceed the limit of {} operations", kMaxNodes);
  const NodeId id = place = static_cast<NodeId>(nodes_.size());
  nodes_.push_back(node);
  first_users_.push_back(kNoNode);
  return id;
}

NodeId Graph::apply(Op op, NodeId a, NodeId b, NodeId c) {
  const Node node{.op = op, .operands = {a, b, c}};
  if (is_stage(op)) return intern(node);
  if (std::ranges::all_of(node.inputs(),
                          [&](NodeId id) { return nodes_[id].op == Op::constant; })) {
    const auto value = [&](NodeId id) { return id == kNoNode ? 0 : nodes_[id].value; };
    return constant(operation(op).evaluate(value(a), value(b), value(c)));
  }
  const NodeId simpler = simplify(op, a, b, c);
  return simpler != kNoNode ? simpler : intern(node);
}

// Signs move outward, where a sum absorbs them. 0 * x and x - x stay, as x may be NaN, and so do
// 0 - x and -x - y, whose zeros would change sign.
NodeId Graph::simplify(Op op, NodeId a, NodeId b, NodeId c) {
  switch (op) {
    case Op::add:
      if (is(a, 0)) return b;
      if (is(b, 0)) return a;
      if (negated(b) != kNoNode) return apply(Op::sub, a, negated(b));
      if (negated(a) != kNoNode) return apply(Op::sub, b, negated(a));
      return kNoNode;
    case Op::sub:
      if (is(b, 0)) return a;
      if (negated(b) != kNoNode) return apply(Op::add, a, negated(b));
      return kNoNode;
    case Op::mul:
    case Op::strong_mul:
    case Op::div:
      return simplify_product(op, a, b);
    case Op::neg:
      return negated(a);
    case Op::square:
    case Op::abs:
      return negated(a) != kNoNode ? apply(op, negated(a)) : kNoNode;
    case Op::select:
      if (const auto condition = constant_value(a)) return *condition != 0 ? b : c;
      return b == c ? b : kNoNode;
    case Op::pow: {
      const double exponent = constant_value(b).value_or(0.25);
      if (exponent == 0.5) return apply(Op::sqrt, a);
      if (exponent == -0.5) return apply(Op::div, constant(1), apply(Op::sqrt, a));
      if (exponent == -1) return apply(Op::div, constant(1), a);
      return is_expanded_power(exponent) ? power(a, static_cast<int>(exponent)) : kNoNode;
    }
    default:
      return kNoNode;
  }
}

NodeId Graph::simplify_product(Op op, NodeId a, NodeId b) {
  if (negated(a) != kNoNode) return apply(Op::neg, apply(op, negated(a), b));
  if (negated(b) != kNoNode) return apply(Op::neg, apply(op, a, negated(b)));
  if (op == Op::div) {
    int exponent = 0;
    const double divisor = constant_value(b).value_or(0);
    const bool exact_inverse =
        std::abs(std::frexp(divisor, &exponent)) == 0.5 && std::isnormal(divisor);
    return exact_inverse ? apply(Op::mul, constant(1 / divisor), a) : kNoNode;
  }
  if (a == b) return apply(Op::square, a);
  if (constant_value(b)) return apply(op, b, a);
  if (is(a, 1)) return b;
  if (is(a, -1)) return apply(Op::neg, b);
  if (op == Op::strong_mul && is(a, 0)) return a;
  if (op == Op::strong_mul && std::isfinite(constant_value(a).value_or(HUGE_VAL)))
    return apply(Op::mul, a, b);
  return kNoNode;
}

// Products have the right derivatives at zero and below, where pow's formula has none.
NodeId Graph::power(NodeId base, int exponent) {
  if (exponent == 0) return constant(1);
  if (exponent == 1) return base;
  if (exponent % 2 == 1) return apply(Op::mul, power(base, exponent - 1), base);
  return apply(Op::square, power(base, exponent / 2));
}

NodeId Graph::pick(NodeId a, NodeId b, NodeId if_not_above, NodeId if_above) {
  const NodeId unordered = constant(std::numeric_limits<double>::quiet_NaN());
  const NodeId otherwise = apply(Op::select, apply(Op::less, b, a), if_above, unordered);
  return apply(Op::select, apply(Op::less_equal, a, b), if_not_above, otherwise);
}

std::vector<NodeId> Graph::reachable(std::span<const NodeId> roots) const {
  std::vector<char> needed(size());
  for (const NodeId root : roots) needed[root] = 1;
  std::vector<NodeId> order;
  for (auto id = static_cast<NodeId>(size()); id-- > 0;) {
    if (!needed[id]) continue;
    order.push_back(id);
    for (const NodeId input : nodes_[id].inputs()) needed[input] = 1;
  }
  std::ranges::reverse(order);
  return order;
}

Graph Graph::renumbered(std::span<const int> place) const {
  Graph copy;
  for (Node node : nodes_) {
    if (node.op == Op::variable) node.value = place[node.index()];
    copy.intern(node);
  }
  return copy;
}

void Graph::substitute(std::span<NodeId> roots, const std::function<NodeId(NodeId)>& replace) {
  std::vector<NodeId> copies(size(), kNoNode);
  const auto copy = [&](NodeId id) { return id == kNoNode ? kNoNode : copies[id]; };
  for (const NodeId id : reachable(roots)) {
    const Node node = nodes_[id];
    const auto [a, b, c] = node.operands;
    if (copies[id] = replace(id); copies[id] == kNoNode)
      copies[id] = is_leaf(node.op) ? id : apply(node.op, copy(a), copy(b), copy(c));
  }
  for (NodeId& root : roots) root = copies[root];
}

bool Graph::reaches(NodeId root, const std::function<bool(const Node&)>& is_wanted) const {
  return std::ranges::any_of(reachable({&root, 1}),
                             [&](NodeId id) { return is_wanted(nodes_[id]); });
}

NodeId Graph::import(const Graph& source, NodeId root,
                     const std::function<NodeId(const Node&)>& replace) {
  if (tables.empty()) tables = source.tables;
  std::vector<NodeId> copies(source.size(), kNoNode);
  const auto copy = [&](NodeId id) { return id == kNoNode ? kNoNode : copies[id]; };
  for (const NodeId id : source.reachable({&root, 1})) {
    const Node& node = source[id];
    const auto [a, b, c] = node.operands;
    if (node.op == Op::constant) {
      copies[id] = constant(node.value);
    } else {
      copies[id] = is_leaf(node.op) ? replace(node) : apply(node.op, copy(a), copy(b), copy(c));
    }
  }
  return copies[root];
}

}  // namespace superlin::detail
