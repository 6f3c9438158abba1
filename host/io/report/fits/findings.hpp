// What a terminal and a report say of the choice among models, and of outliers.
#pragma once

#include "io/report/fits/summary.hpp"

namespace superlin::detail {

/// The models first. Then, unless there is only one choice, each listed fit's.
Tables choice_grids(const FitRun& run, std::size_t most_rows);
/// Why some fits have no choice, or a doubtful one.
std::vector<std::string> choice_remarks(const FitRun& run);
/// One table, or none where no point is an outlier.
Tables outlier_grids(const FitRun& run, std::size_t most_rows);

}  // namespace superlin::detail
