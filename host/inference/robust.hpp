// The errors of a robust fit, by Huber's asymptotic covariance.
#pragma once

#include "solve/fit_range.hpp"

namespace superlin::detail {

/// Rescales the errors, which were found as if the cost were a sum of squares. Returns each fit's
/// counterpart of the residual variance in a profile.
std::vector<double> rescale_robust_errors(const FitRange& range, FitResult& result);

}  // namespace superlin::detail
