// The expression graph. Constants fold and equal subexpressions are shared as it is built.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <vector>

#include "graph/operations.hpp"

namespace superlin::detail {

inline constexpr NodeId kNoNode = -1;

struct Node {
  Op op = Op::constant;
  /// Operands are older than their user, so the order of ids is an order of evaluation.
  std::array<NodeId, 3> operands{kNoNode, kNoNode, kNoNode};
  /// A constant's value, or another leaf's index.
  double value = 0;

  [[nodiscard]] int index() const { return static_cast<int>(value); }
  [[nodiscard]] std::span<const NodeId> inputs() const {
    return {operands.data(), static_cast<std::size_t>(arity(op))};
  }
};

/// Whether a power with this exponent is stored as products.
bool is_expanded_power(double exponent);

struct NumberTable;

class Graph {
 public:
  NodeId constant(double value) { return intern({.op = Op::constant, .value = value}); }
  NodeId leaf(Op op, std::size_t index) {
    return intern({.op = op, .value = static_cast<double>(index)});
  }
  NodeId apply(Op op, NodeId a, NodeId b = kNoNode, NodeId c = kNoNode);
  /// Like NumPy's, these are NaN when either side is.
  NodeId smaller(NodeId a, NodeId b) { return pick(a, b, a, b); }
  NodeId larger(NodeId a, NodeId b) { return pick(a, b, b, a); }

  /// Copies `root` of `source` into this graph. `replace` says what stands for each leaf.
  NodeId import(const Graph& source, NodeId root,
                const std::function<NodeId(const Node&)>& replace);
  /// Rebuilds `roots` in this graph. `replace` gives what stands for a node, or kNoNode to keep it.
  void substitute(std::span<NodeId> roots, const std::function<NodeId(NodeId)>& replace);
  /// Whether `root`, or a node that it depends on, is wanted.
  [[nodiscard]] bool reaches(NodeId root, const std::function<bool(const Node&)>& is_wanted) const;
  /// A copy with the same ids, in which variable i is variable `place[i]`.
  [[nodiscard]] Graph renumbered(std::span<const int> place) const;
  /// The nodes that `roots` depend on, in order of evaluation.
  [[nodiscard]] std::vector<NodeId> reachable(std::span<const NodeId> roots) const;

  [[nodiscard]] const Node& operator[](NodeId id) const { return nodes_[id]; }
  [[nodiscard]] std::size_t size() const { return nodes_.size(); }
  [[nodiscard]] std::optional<double> constant_value(NodeId id) const {
    return nodes_[id].op == Op::constant ? std::optional(nodes_[id].value) : std::nullopt;
  }
  [[nodiscard]] bool is(NodeId id, double value) const { return constant_value(id) == value; }

  /// The numbers that `lookup` and `transform` nodes name by their index.
  std::vector<std::shared_ptr<const NumberTable>> tables;
  /// While an objective is recorded, a matrix times its `variables` is kept as these rows, and
  /// the product of row k is the variable `variables + k`.
  struct Products {
    std::size_t variables = 0;
    std::vector<double> rows;
  } products;

 private:
  NodeId intern(const Node& node);
  /// Where the node's id is kept, or is to be.
  NodeId& place_of(const Node& node);
  NodeId& bucket(const Node& node);
  NodeId simplify(Op op, NodeId a, NodeId b, NodeId c);
  NodeId simplify_product(Op op, NodeId a, NodeId b);
  NodeId power(NodeId base, int exponent);
  NodeId pick(NodeId a, NodeId b, NodeId if_not_above, NodeId if_above);
  [[nodiscard]] NodeId negated(NodeId id) const {
    return nodes_[id].op == Op::neg ? nodes_[id].operands[0] : kNoNode;
  }

  std::vector<Node> nodes_;
  /// Most nodes are the first to use their newest operand, and are found beside it. That spares a
  /// large graph most of the hash table's cache misses.
  std::vector<NodeId> first_users_;
  std::vector<NodeId> buckets_;
  std::size_t hashed_ = 0;
};

}  // namespace superlin::detail
