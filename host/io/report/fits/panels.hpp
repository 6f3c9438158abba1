// Every curve of a plate or a screen, as a small panel.
#pragma once

#include "io/report/image.hpp"
#include "io/report/results.hpp"

namespace superlin::detail {

/// The panels lie as the `layout` has the fits, where it is that of a plate.
void write_panels(Output& out, const FitRun& run, const std::optional<ImageLayout>& layout);

}  // namespace superlin::detail
