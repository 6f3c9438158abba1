// What a terminal and a report both say of fits, beyond their parameters.
#pragma once

#include "io/report/grid.hpp"

namespace superlin::detail {

/// Each has a heading.
using Tables = std::vector<std::pair<std::string, Grid>>;

/// A row for each of the listed fits, with its id and then `cell(fit, column)`.
Grid by_fit(const FitRun& run, std::size_t most_rows, std::vector<std::string> header,
            const std::function<std::string(std::size_t, std::size_t)>& cell);
/// There are none for what was not asked for.
Tables further_grids(const FitRun& run, std::size_t most_rows, bool in_report = false);
/// What the reader should know before trusting the numbers, a sentence each.
std::vector<std::string> remarks(const FitRun& run);

}  // namespace superlin::detail
