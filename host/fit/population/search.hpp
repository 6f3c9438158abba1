// Starts for a population's values, and the best of where they lead.
#pragma once

#include "fit/population/descent.hpp"

namespace superlin::detail {

struct PopulationOutcome {
  PopulationFit fit;
  /// With sampled starts: as in the public result.
  std::optional<std::uint32_t> hits{};
  std::vector<double> start_costs{};
};

/// Checks the starts, and makes one row of them. It is NaN where none is given.
std::vector<double> population_start(const PopulationProblem& problem, const Starts& starts);
/// The fit that it returns has settled.
PopulationOutcome search_population(const PopulationProblem& problem, const Starts& starts);

}  // namespace superlin::detail
