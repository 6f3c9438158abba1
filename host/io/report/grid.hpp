// The short tables that a terminal and a report both show.
#pragma once

#include "base/text.hpp"
#include "io/report/results.hpp"

namespace superlin::detail {

/// Rows of cells; the first row is the header.
using Grid = std::vector<std::vector<std::string>>;

/// A grid that is wider than the terminal goes on below, with its first column repeated.
void write_grid(Output& out, const Grid& grid);
/// With a row for each column.
Grid transposed(const Grid& grid);
/// "-" for NaN.
std::string show(double number, int digits);
/// An interval's two ends, each of which may have a flag that it is a bound.
std::string show_ends(const double* ends, const std::uint8_t* at_bound = nullptr);
/// Of the parameter that is entry `at` of the result's.
std::string show_interval(const FitResult& result, std::size_t at);
/// Such as "95% profile intervals".
std::string intervals_heading(const FitOptions& options);

Grid minima_grid(const MinimizeRun& run, std::size_t most_rows);
Grid lowest_grid(const MinimizeRun& run);
Grid trajectory_grid(const MinimizeRun& run, std::size_t start);
/// The first fits that were not skipped.
std::vector<std::size_t> listed_fits(const FitRun& run, std::size_t most);
Grid fits_grid(const FitRun& run, std::size_t most_rows);
Grid comparison_grid(const Comparison& comparison);
std::string constraints_line(const Solution& best);
/// A sentence on the run as a whole.
std::string headline(const MinimizeRun& run);
std::string headline(const FitRun& run);

}  // namespace superlin::detail
