// A slide whose gains shrink fast, as when a dose-response curve steepens into a step, meets the
// tolerance or outruns the normal equations before its valley shows that it has no end.
#pragma once

#include "solve/rerun.hpp"

namespace superlin::detail {

/// Makes a fit `singular` where it has nothing left to gain, a nonlinear parameter's error dwarfs
/// its size, and the cost is not quadratic over that size.
void mark_asymptotes(Reruns& reruns, const std::vector<std::uint32_t>& fits);

}  // namespace superlin::detail
