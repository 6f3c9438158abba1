// Splitting a sum into terms, and grouping the terms of one shape.
#pragma once

#include <vector>

#include "graph/graph.hpp"

namespace superlin::detail {

/// Terms that differ only in their variables and constants: one small graph, and a row per term.
struct TermGroup {
  /// Its `variable` and `row_constant` leaves index a row of the tables below.
  Graph graph;
  NodeId root = kNoNode;
  int rows = 0;
  int variables_per_row = 0;
  int constants_per_row = 0;
  std::vector<int> variables;
  std::vector<double> constants;
  /// Where several sums are grouped together, the one that each row is a term of.
  std::vector<int> owners{};
};

std::vector<TermGroup> group_terms(const Graph& graph, NodeId root);
/// Nothing where the sums share so much work that they are cheaper as one graph.
std::optional<std::vector<TermGroup>> group_terms_of(const Graph& graph,
                                                     std::span<const NodeId> roots);
/// A copy of the whole graph as one row, with its variables as they are.
TermGroup single_term(const Graph& graph, NodeId root, int variables);

}  // namespace superlin::detail
