// Errors in x. Each point finds its own true x, so the cost is linear in the points.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

/// Rewrites a lowered model of one predictor, so that its residual is the weighted distance from
/// the point to the curve. The rows of its Jacobian are ODRPACK's.
void measure_orthogonally(Function& model, NodeId sigma_x);

}  // namespace superlin::detail
