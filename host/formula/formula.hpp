// A formula, expanded into a graph: definitions substituted and sums written out.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "graph/function.hpp"

namespace superlin::detail {

/// What a model says of a name that may turn out to be a column.
struct Claim {
  /// In the order in which they count, where a name has several.
  enum class Kind : std::uint8_t { distribution, unused_definition, state, used_definition };
  Kind kind;
  std::string name;
  Family family = Family::equation;
  std::vector<NodeId> arguments{};
  /// The definition of that name, for a prior on it.
  NodeId defined = kNoNode;
};

struct Formula {
  Graph graph;
  /// kNoNode unless the last statement is an equation.
  NodeId left = kNoNode;
  /// kNoNode where a model ends with a statement of another form.
  NodeId right = kNoNode;
  std::vector<Claim> claims;
  /// Names that are called like functions, each with the error for its being no column.
  std::map<std::string, std::string> called;
  /// For each dose with no time or condition of its own, the names in its amount.
  std::vector<std::vector<std::string>> dose_names;
  bool needs_axis = false, has_stages = false, has_doses = false;
  std::vector<Constraint> constraints;
  /// Every free name is a `variable` leaf, whose index points into this list.
  std::vector<std::string> names;
  /// Indices into `names`: by first appearance, with x[1], x[2], ... together and in order.
  std::vector<std::size_t> order;
};

enum class FormulaKind { objective, model };

using MeasuredCurves = std::map<std::string, MeasuredCurve>;

Formula read_formula(std::string_view text, FormulaKind kind, const MeasuredCurves& curves = {});

}  // namespace superlin::detail
