// One fit's data, model and residuals: as curves, or as images where it has two predictors.
#pragma once

#include "engine/batch.hpp"
#include "io/report/results.hpp"

namespace superlin::detail {

/// `role` says why this one is shown.
void write_fit(Output& out, const FitRun& run, const Observations& points, std::size_t fit,
               std::string_view role);

}  // namespace superlin::detail
