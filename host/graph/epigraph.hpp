// Removes the kinks that only ever raise a cost, such as |u| in a cost of fuel.
#pragma once

#include <functional>

#include "graph/graph.hpp"

namespace superlin::detail {

/// Each abs, max or min that is a term of the cost gives way to a variable from `new_variable()`,
/// which the appended `rows`, each at most 0, keep beyond both sides of the kink. The minimum then
/// has it on the kink's value. A factor that is no plain number is taken to be positive, as weights
/// and durations are. If it is not, the problem is unbounded, and never falsely solved.
/// `is_factor(leaf)` says which leaves such a factor may have.
NodeId lift_kinks(Graph& graph, NodeId cost, const std::function<bool(const Node&)>& is_factor,
                  const std::function<NodeId()>& new_variable, std::vector<NodeId>& rows);

}  // namespace superlin::detail
