// The bridge between the public Expr and the graph.
#pragma once

#include "graph/function.hpp"
#include "superlin/objective.hpp"

namespace superlin::detail {

/// Leaves 0..count-1 of one kind, to hand to a traced function.
Symbols make_symbols(const std::shared_ptr<Graph>& graph, Op leaf, std::size_t count);
NodeId node_of(const Expr& expr, Graph& graph);
/// Nothing unless it is a single comparison that has a symbol in it.
std::optional<Constraint> constraint_of(const Condition& condition, Graph& graph);

}  // namespace superlin::detail
