// Confidence and prediction bands of a table's fits.
#pragma once

#include "engine/batch.hpp"
#include "io/report/results.hpp"

namespace superlin::detail {

/// A column for each predictor.
using Places = std::vector<std::vector<double>>;

/// A new measurement is taken to have the sigma of the fit's nearest point.
Bands bands_of(const FitRun& run, const Observations& points, std::size_t fit,
               const Places& places);
/// The same for a model that reads its doses or inputs from the fit's rows. Of the places, only the
/// axis counts, and the other columns are filled.
Bands bands_between_rows(const FitRun& run, const Observations& points, std::size_t fit,
                         Places& places);
/// One fit's predictors, as the table has them.
Places own_places(const Observations& points, std::size_t fit);
/// With no places, the bands are at each fit's own rows. A column of NaN stands for the value that
/// it has throughout each fit, such as a dose.
void write_bands(Output& out, const FitRun& run, const Places& places);

}  // namespace superlin::detail
