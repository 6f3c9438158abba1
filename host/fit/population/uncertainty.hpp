// Errors, intervals and derived quantities of a population's values, by the usual inference on the
// fit whose cost is its likelihood.
#pragma once

#include "fit/population/descent.hpp"

namespace superlin::detail {

/// The values of a fit that has settled, as the result of one fit with plain correlations. Its
/// notes name what the data do not determine.
FitResult infer_population(PopulationFit& fit, std::uint64_t seed);

}  // namespace superlin::detail
