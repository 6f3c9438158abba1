// Finding the lowest minimum of a shared fit, whose curves can each be stuck in one of their own.
#pragma once

#include "fit/shared/shared.hpp"

namespace superlin::detail {

struct SharedOutcome {
  SharedFit fit;
  /// With sampled starts: as in the public result.
  std::optional<std::uint32_t> hits;
  std::vector<double> start_costs;
};

/// Of all the batch's fits, from its starts or from guesses.
SharedOutcome solve_shared(Sharing& sharing);

}  // namespace superlin::detail
