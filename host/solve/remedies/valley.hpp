// A slow fit is in a narrow, curved valley of its cost, which damped steps follow only at a crawl.
// Such valleys are mostly straight in the parameters' logarithms, so a continuation follows them:
// each leg extrapolates the last one there, and a few iterations lead back to the valley's floor.
// Many valleys slide toward an asymptote, as where a dose-response curve shows no plateau.
#pragma once

#include "solve/rerun.hpp"

namespace superlin::detail {

/// A slide has its answer once the rest of it is worth less than this, in log-likelihood.
inline constexpr double kNegligibleLikelihood = 1e-3;

/// The change in a fit's value that is worth one unit of log-likelihood.
double likelihood_unit(const Batch& batch, double value, std::size_t points);

/// Takes each fit to its minimum, or ends it as `singular` where it slides.
void follow_valleys(Reruns& reruns, const std::vector<std::uint32_t>& fits);

/// Whether a fit that slides toward an asymptote may end on the way, as `singular`.
bool ends_slides(const Batch& batch);

}  // namespace superlin::detail
