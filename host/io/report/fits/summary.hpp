// What a terminal and a report both say of fits, beyond their parameters.
#pragma once

#include "io/report/grid.hpp"

namespace superlin::detail {

/// Each has a heading. There are none for what was not asked for.
std::vector<std::pair<std::string, Grid>> further_grids(const FitRun& run, std::size_t most_rows,
                                                        bool in_report = false);
/// What the reader should know before trusting the numbers, a sentence each.
std::vector<std::string> remarks(const FitRun& run);

}  // namespace superlin::detail
