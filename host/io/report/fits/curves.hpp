// One fit's figure: its data, curve and residuals or, where it has two predictors, images of them.
#pragma once

#include "io/report/results.hpp"

namespace superlin::detail {

/// One SVG element. `role` says why this fit is shown, if others are not.
std::string fit_figure(const FitRun& run, std::size_t fit, std::string_view role = {});

}  // namespace superlin::detail
