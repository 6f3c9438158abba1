// Corners: the kinks that a comparison makes, as in `if(x < 1, p, q)` or `(x < 1) * p`.
#pragma once

#include <span>
#include <vector>

#include "graph/graph.hpp"

namespace superlin::detail {

class Corners {
 public:
  /// `moves` says, by node, whether it depends on the variables.
  Corners(const Graph& graph, std::span<const NodeId> order, std::span<const char> moves);

  /// The comparisons on which the node's slope may jump.
  [[nodiscard]] std::vector<NodeId> tests_of(NodeId id) const;
  /// What rounds off the node's corner at `test`, within `mu` of it, when added to the node.
  /// `copies` are the nodes that stand for those before it.
  NodeId rounding(Graph& graph, NodeId id, NodeId test, NodeId mu,
                  std::span<const NodeId> copies) const;

 private:
  [[nodiscard]] bool is_smooth_select(NodeId id) const;
  NodeId with_outcome(Graph& graph, NodeId id, NodeId test, double outcome,
                      std::span<const NodeId> copies) const;

  const Graph& graph_;
  /// By node: it has a slope; it moves with x but has none; a user does other than square it.
  std::vector<char> has_slope_, is_switch_, is_used_unsquared_;
  int variables_ = 0;
};

}  // namespace superlin::detail
