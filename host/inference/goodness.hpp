// Goodness of fit.
#pragma once

#include "inference/fit_range.hpp"

namespace superlin::detail {

void add_goodness(const FitRange& range, FitResult& result);

}  // namespace superlin::detail
