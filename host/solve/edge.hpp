// Fits of counts that are best where a mean is 0, at the edge of the cost's domain.
#pragma once

#include "solve/rerun.hpp"

namespace superlin::detail {

/// Whether such means make up a part of the information. Only a program's scatter variant tells.
bool has_mean_at_edge(const Program& program, core::Strided<double> cells);

/// Solves under a barrier those of the fits that have met the edge, and marks them as on a kink.
void approach_edge(Reruns& reruns, const std::vector<std::uint32_t>& fits);

}  // namespace superlin::detail
