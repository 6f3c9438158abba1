// A node with arithmetic, so that code which builds a graph reads as formulas.
#pragma once

#include "graph/graph.hpp"

namespace superlin::detail {

struct Symbol {
  Graph& graph;
  NodeId id;
  [[nodiscard]] Symbol of(double value) const { return {graph, graph.constant(value)}; }
  [[nodiscard]] Symbol call(Op op) const { return {graph, graph.apply(op, id)}; }
  [[nodiscard]] Symbol call(Op op, Symbol other) const {
    return {graph, graph.apply(op, id, other.id)};
  }
};
inline Symbol operator+(Symbol a, Symbol b) { return a.call(Op::add, b); }
inline Symbol operator-(Symbol a, Symbol b) { return a.call(Op::sub, b); }
inline Symbol operator*(Symbol a, Symbol b) { return a.call(Op::mul, b); }
inline Symbol operator/(Symbol a, Symbol b) { return a.call(Op::div, b); }
inline Symbol operator<(Symbol a, Symbol b) { return a.call(Op::less, b); }
inline Symbol operator<=(Symbol a, Symbol b) { return a.call(Op::less_equal, b); }
inline Symbol operator-(Symbol a) { return a.call(Op::neg); }
inline Symbol inverse(Symbol a) { return a.of(1) / a; }
inline Symbol select(Symbol condition, Symbol a, Symbol b) {
  return {a.graph, a.graph.apply(Op::select, condition.id, a.id, b.id)};
}

}  // namespace superlin::detail
