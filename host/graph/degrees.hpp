// How an expression depends on some of its leaves: not at all, linearly, quadratically or worse.
#pragma once

#include "graph/graph.hpp"

namespace superlin::detail {

inline constexpr int kNoPolynomial = 3;

/// By node, for those in `order`: its degree in the leaves that `counts`, up to kNoPolynomial.
std::vector<int> degrees(const Graph& graph, std::span<const NodeId> order,
                         const std::function<bool(const Node&)>& counts);

}  // namespace superlin::detail
