// The posteriors of fits that share nothing, on the CPU's threads and on a device.
#pragma once

#include "inference/draws/summariser.hpp"

namespace superlin::detail {

/// `top` is the runner that reports the progress, and the device's outcome.
void draw_posteriors(const FitRange& range, Runner& top, const FitResult& result,
                     const Summariser& summariser);

}  // namespace superlin::detail
