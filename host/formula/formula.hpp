// A formula, expanded into a graph: definitions substituted and sums written out.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "graph/function.hpp"

namespace superlin::detail {

struct Formula {
  Graph graph;
  /// kNoNode unless the last statement is an equation.
  NodeId left = kNoNode;
  NodeId right = kNoNode;
  std::vector<Constraint> constraints;
  /// Every free name is a `variable` leaf, whose index points into this list.
  std::vector<std::string> names;
  /// Indices into `names`: by first appearance, with x[1], x[2], ... together and in order.
  std::vector<std::size_t> order;
};

enum class FormulaKind { objective, model };

Formula read_formula(std::string_view text, FormulaKind kind);

}  // namespace superlin::detail
