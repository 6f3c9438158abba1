// Fits whose parameters have constraints.
#pragma once

#include "fit/stage.hpp"

namespace superlin::detail {

/// Goes on from the results without them, and from any complete start, and keeps the better.
void constrain_fits(const Stage& stage, FitResult& result);

}  // namespace superlin::detail
