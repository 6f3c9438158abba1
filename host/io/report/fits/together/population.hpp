// The checks of a population: its figures in a report, and its rows in a table.
#pragma once

#include "io/report/results.hpp"

namespace superlin::detail {

/// A predictive check, observed against predicted, residuals, and effects against covariates.
void write_population(Output& out, const FitRun& run);
/// As --predictions has them.
void write_predictions(Output& out, const FitRun& run);

}  // namespace superlin::detail
