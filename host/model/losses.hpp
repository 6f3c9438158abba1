// One data point's share of a fit's cost, and of its gradient and matrix.
#pragma once

#include <vector>

#include "program/prepare.hpp"

namespace superlin::detail {

struct PointTerms {
  NodeId value;
  NodeId residual;
  /// The gradient is slope * row, and the matrix weight * row * row^T. An entry of the row is
  /// kNoNode where it is always zero.
  NodeId slope;
  NodeId weight;
  std::vector<NodeId> row;
};

struct PointSides {
  NodeId predicted;
  NodeId observed;
  /// 1 / sigma, and 0 on the rows that pad a short fit to its neighbours' length.
  NodeId precision;
};

PointTerms point_terms(Graph& graph, const PointSides& sides, int parameters, const Recipe& recipe);

}  // namespace superlin::detail
