// An expression as a sum of parts, each times one of the parameters that it is linear in.
#pragma once

#include "graph/graph.hpp"

namespace superlin::detail {

/// The part that none of the `linear` variables multiplies, and then the factor of each. Nothing
/// where the expression is not linear in them together. It sees through sums over the points and
/// convolutions, but not through ODEs.
std::optional<std::vector<NodeId>> linear_parts(Graph& graph, NodeId root,
                                                std::span<const std::size_t> linear);

}  // namespace superlin::detail
