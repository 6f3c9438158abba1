// Exact derivatives, added to the graph that they are taken of.
#pragma once

#include <vector>

#include "graph/graph.hpp"

namespace superlin::detail {

/// Which second derivatives are wanted.
enum class Curvature { none, diagonal, full };

struct SecondDerivative {
  int row;
  int column;  ///< At most `row`.
  NodeId node;
};

struct Derivatives {
  /// By variable; kNoNode where it is zero.
  std::vector<NodeId> gradient;
  std::vector<SecondDerivative> hessian;
};

/// The gradient by a reverse sweep; the Hessian by a forward sweep over it for each variable.
Derivatives differentiate(Graph& graph, NodeId root, int variables, Curvature curvature);

/// The derivative of each root along one direction, by a forward sweep. `seed` gives a leaf's. Both
/// have kNoNode for zero.
std::vector<NodeId> push_forward(Graph& graph, std::span<const NodeId> roots,
                                 const std::function<NodeId(const Node&)>& seed);

}  // namespace superlin::detail
