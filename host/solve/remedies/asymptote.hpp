// A slide whose gains shrink fast, as when a dose-response curve steepens into a step, meets the
// tolerance or outruns the normal equations before its valley shows that it has no end.
#pragma once

#include "solve/rerun.hpp"

namespace superlin::detail {

/// Makes `singular` those of `fits` that have nothing left to gain, and a nonlinear parameter whose
/// error is far longer than its quadratic model holds.
void mark_asymptotes(Reruns& reruns, const std::vector<std::uint32_t>& fits);

}  // namespace superlin::detail
