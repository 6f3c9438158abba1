// Rewrites that save work at each point, made only where they cannot move a value across an edge.
#pragma once

#include <span>

#include "graph/graph.hpp"

namespace superlin::detail {

/// Copies `roots` of `source` into a new graph, and renumbers them.
Graph cheapen(const Graph& source, std::span<NodeId> roots);

/// Writes a / b as a product wherever the slopes among `roots` have the inverse of b anyway. This
/// comes after differentiating, since the slope of that product would underflow far sooner.
/// What decides an edge of `values` stays as it was written.
void share_inverses(Graph& graph, std::span<NodeId> roots, std::span<const NodeId> values);

/// Writes a model's powers as exponentials of one logarithm, which their slopes then share. `roots`
/// are the model and what is derived from it, and become their cheaper forms.
void cheapen_powers(Graph& graph, NodeId model, std::span<NodeId> roots);

/// Multiplies together first those factors of the `slopes` that no point changes, where that leaves
/// fewer products at each point. What `value` needs stays as it is. A slope may be kNoNode.
void gather_fixed_factors(Graph& graph, NodeId value, std::span<NodeId> slopes);

/// Writes exp(f(u) + g(v)) as exp(f(u)) exp(g(v)), for predictors u and v, where f and g have one
/// sign, so that neither factor can overflow alone. Returns whether the model had any.
bool separate_exponentials(Graph& graph, NodeId model, std::span<NodeId> roots);

}  // namespace superlin::detail
