// One data point's share of a fit's cost, and of its gradient and matrix.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "graph/graph.hpp"
#include "superlin/fit.hpp"

namespace superlin::detail {

/// Fisher's weight is 1 / mean. Where nothing was counted the cost is linear in the mean, and a
/// weight without limit would make every step look too short to take.
inline constexpr double kLeastEmptyMean = 1e-6;

/// Float would take a mean that slides to 0 for converged from about here on, with an error that is
/// far too small. So it has no value below this, where nothing was counted, and the fit goes to
/// double.
inline constexpr double kLeastEmptyMeanInFloat = 0.05;

struct LossShape {
  Loss loss = Loss::squares;
  double scale = 1;
  double least_empty_mean = kLeastEmptyMean;
  bool is_for_float = false;
};

inline bool is_robust(Loss loss) {
  return loss != Loss::squares && loss != Loss::poisson && loss != Loss::likelihood;
}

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

PointTerms point_terms(Graph& graph, const PointSides& sides, int parameters,
                       const LossShape& shape);

/// What a point with no count adds to the value, so that a minimiser keeps its mean above 0. Each
/// mean that presses on 0 then costs about `height`.
NodeId count_barrier(Graph& graph, const PointSides& sides, NodeId height);
/// 1 where a mean such as 1/(1 + exp(z)) still has a value, but its slopes have underflowed. A
/// count there would pull on nothing, and so must count as impossible. None where that cannot
/// happen.
std::optional<NodeId> has_lost_slopes(Graph& graph, NodeId mean);

/// 1 for a point with no count whose mean is so near 0 that its weight was capped.
NodeId is_at_edge(Graph& graph, const PointSides& sides);

/// What Huber's covariance sums over the points of a robust fit. Psi is the loss's slope by the
/// residual, and the bend is psi's. A far point is one that normal noise of the given sigma does
/// not explain.
enum ScatterSum {
  kWeights,
  kPsiSquares,
  kBends,
  kBendSquares,
  kFarPoints,
  kFarPsiSquares,
  kFarBends,
  kScatterSums
};
std::array<NodeId, kScatterSums> scatter_terms(Graph& graph, const PointSides& sides,
                                               const LossShape& shape);

}  // namespace superlin::detail
