// Errors from the Hessian where no program gives it: a stage has first derivatives only, and an
// ill-conditioned fit's Hessian loses its digits.
#pragma once

#include "solve/fit_range.hpp"

namespace superlin::detail {

/// Differences the exact gradient along the columns of each covariance's root, where the Hessian is
/// close to the identity. A fit keeps its errors where that is not positive definite.
void difference_information(const FitRange& range, FitResult& result);

}  // namespace superlin::detail
