// What is known of a node's sign, and where its last bit matters.
#pragma once

#include <span>
#include <vector>

#include "graph/graph.hpp"

namespace superlin::detail {

enum class Sign : char { unknown, not_negative, positive };

/// By node, for those in `order`.
std::vector<Sign> signs(const Graph& graph, std::span<const NodeId> order);

/// By node: whether it must be computed as it was written. In sqrt(1 - t/10), one rounding error
/// in t/10 is the difference between 0 and NaN.
std::vector<char> decides_an_edge(const Graph& graph, std::span<const NodeId> order);

}  // namespace superlin::detail
