// A report's maps: where each fit lies in an image, a volume or a plate, and what is shown there.
#pragma once

#include "io/report/image.hpp"
#include "io/report/results.hpp"

namespace superlin::detail {

/// From the batch's shape, from two numeric keys, or from ids such as B7. Skipped fits have no
/// cell.
std::optional<ImageLayout> layout_of(const FitRun& run);
/// Of each parameter and derived quantity with its error, of the choice, and of the statuses.
void write_maps(Output& out, const FitRun& run, const ImageLayout& layout);

}  // namespace superlin::detail
