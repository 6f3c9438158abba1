// Constraints, by an augmented Lagrangian around the bounded local solver. It serves fits,
// callbacks and the other methods, and recovers kinks and minima that have no multipliers.
#pragma once

#include "solve/sub_batch.hpp"

namespace superlin::detail {

/// Where `trace` is given, the problems whose rows the batch traces add a row to it for each round.
void solve_augmented(Runner& runner, SubBatch& sub_batch, std::size_t most_iterations,
                     std::vector<double>* trace);

}  // namespace superlin::detail
