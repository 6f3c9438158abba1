// Fits whose parameters have constraints.
#pragma once

#include "solve/fit_range.hpp"

namespace superlin::detail {

/// A result that meets the constraints stands. Another goes on from there and from any complete
/// start, and keeps the better.
void constrain_fits(const FitRange& range, FitResult& result);

}  // namespace superlin::detail
