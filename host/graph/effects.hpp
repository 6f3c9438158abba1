// Which way a graph's root moves when one of its nodes grows.
#pragma once

#include "graph/domains.hpp"

namespace superlin::detail {

/// Bits: a node that may do both has `either`.
enum Effect : char { kNoEffect = 0, kRaises = 1, kLowers = 2, kEitherEffect = 3 };

/// By node, for those in `order`, whose last is the root.
std::vector<char> effects(const Graph& graph, std::span<const NodeId> order,
                          std::span<const Sign> signs);

}  // namespace superlin::detail
