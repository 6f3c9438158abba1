// Refits of one fit's data, drawn anew: its residuals resampled, new counts, or its points
// resampled.
#pragma once

#include "inference/draws/sample.hpp"
#include "solve/fit_range.hpp"

namespace superlin::detail {

Sample bootstrap(const FitRange& range, std::size_t fit, std::span<const double> estimate,
                 std::int64_t dof);

}  // namespace superlin::detail
