// All that follows the solve, in its order: errors, statistics, derived quantities and intervals.
#pragma once

#include "inference/errors.hpp"
#include "inference/profile.hpp"

namespace superlin::detail {

/// `joint` is null unless parameters are shared.
void infer(const FitRange& range, const JointFit* joint, FitResult& result);

}  // namespace superlin::detail
