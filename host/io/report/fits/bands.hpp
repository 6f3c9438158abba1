// The table of --bands.
#pragma once

#include "io/report/results.hpp"

namespace superlin::detail {

/// With no places, the bands are at each fit's own rows. A column of NaN stands for the value that
/// it has throughout each fit, such as a dose.
void write_bands(Output& out, const FitRun& run, const Places& places);

}  // namespace superlin::detail
