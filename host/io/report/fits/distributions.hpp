// How the estimates are spread: over a batch's fits, and over one fit's draws or starts.
#pragma once

#include "io/report/grid.hpp"

namespace superlin::detail {

/// A parameter or a derived quantity, in the arrays of a result.
struct Quantity {
  std::string name;
  const double *values, *errors;
  std::size_t stride;

  [[nodiscard]] double value(std::size_t fit) const { return values[fit * stride]; }
  [[nodiscard]] double error(std::size_t fit) const { return errors[fit * stride]; }
};

/// Whether maps and histograms have this fit: it has converged, and --versus has not rejected it.
bool is_summarised(const FitRun& run, std::size_t fit);
/// The value that has that share of them below it. It reorders them, and drops NaN.
double quantile_among(std::vector<double>& values, double share);
/// Those that differ by fit: the derived ones, and the parameters that are neither shared nor
/// fixed.
std::vector<Quantity> own_quantities(const FitRun& run);
/// A table of quantiles and a histogram for each, over the converged fits.
void write_distributions(Output& out, const FitRun& run);
/// A histogram of each of a fit's first parameters, and its draws for each two of them.
void write_corner(Output& out, const FitRun& run, std::size_t fit);
/// Each plateau is a minimum, and its length shows how easily it is found.
void write_start_costs(Output& out, const std::vector<double>& costs);

}  // namespace superlin::detail
