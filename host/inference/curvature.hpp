// Errors from the Hessian of a staged model, whose stages give first derivatives only.
#pragma once

#include "inference/fit_range.hpp"

namespace superlin::detail {

/// Differences the exact gradient along the columns of each covariance's root, where the Hessian is
/// close to the identity. A fit keeps its errors where that is not positive definite.
void add_stage_curvature(const FitRange& range, FitResult& result);

}  // namespace superlin::detail
