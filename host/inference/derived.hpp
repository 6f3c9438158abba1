// The intervals of derived quantities that need no further solve.
#pragma once

#include "solve/fit_range.hpp"

namespace superlin::detail {

/// Wald's intervals or, after a profile, those of the quantities that rise or fall steadily with a
/// single parameter: their ends are the images of that parameter's. The other ends are NaN.
void add_derived_intervals(const FitRange& range, FitResult& result);

}  // namespace superlin::detail
