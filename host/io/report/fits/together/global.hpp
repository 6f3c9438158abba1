// What fits have together: their shared values, or their population's.
#pragma once

#include "io/report/grid.hpp"
#include "io/report/json.hpp"

namespace superlin::detail {

/// The parameters that each fit has its own value of. A table of fits shows only these.
std::vector<std::size_t> own_parameters(const FitRun& run);

/// A population's values as a run of one fit, for the writers of a fit's results.
struct PopulationRun {
  explicit PopulationRun(const FitRun& subjects);
  PopulationRun(const PopulationRun&) = delete;
  PopulationRun& operator=(const PopulationRun&) = delete;

  FitTable table;
  FitRun run;
};

/// A row for each value, with at most so many of each parameter's groups.
Grid global_grid(const FitRun& run, std::size_t most_groups);
/// A sentence each.
std::vector<std::string> global_remarks(const FitRun& run);
/// The fields "parameters" and "standard_errors", in which a grouped parameter is an object.
void write_global_values(Json& json, const FitRun& run);
/// The standard deviations that have ended at 0.
std::vector<std::string> sds_at_zero(const FitRun& run);

}  // namespace superlin::detail
