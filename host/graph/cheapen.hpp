// Rewrites that save divisions, made only where they cannot move a value across an edge.
#pragma once

#include <span>

#include "graph/graph.hpp"

namespace superlin::detail {

/// Copies `roots` of `source` into a new graph, and renumbers them.
Graph cheapen(const Graph& source, std::span<NodeId> roots);

}  // namespace superlin::detail
