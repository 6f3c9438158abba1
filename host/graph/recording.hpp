// The bridge between the public Expr and the graph.
#pragma once

#include "graph/function.hpp"
#include "superlin/objective.hpp"

namespace superlin::detail {

/// Leaves 0..count-1 of one kind, to hand to a traced function.
Symbols make_symbols(const std::shared_ptr<Graph>& graph, Op leaf, std::size_t count);
/// An expression that must not outlive the graph.
Expr expr_of(Graph& graph, NodeId node);
/// The graph of the first of them that is not a plain number, or null.
std::shared_ptr<Graph> graph_of(std::span<const Expr> operands);
Expr expr_of(const std::shared_ptr<Graph>& graph, NodeId node);
Expr operate(Op op, const Expr& a, const Expr& b = {}, const Expr& c = {});
bool is_zero(const Expr& expr);
/// The same value, which has no derivative.
inline Expr held(const Expr& a) { return operate(Op::at_most, a, a); }
NodeId node_of(const Expr& expr, Graph& graph);
/// Nothing unless it is a single comparison that has a symbol in it.
std::optional<Constraint> constraint_of(const Condition& condition, Graph& graph);

}  // namespace superlin::detail
