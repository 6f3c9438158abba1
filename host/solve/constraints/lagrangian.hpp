// Constraints, by an augmented Lagrangian around the bounded local solver.
#pragma once

#include "solve/sub_batch.hpp"

namespace superlin::detail {

/// Solves the sub-batch under the function's constraints, if it has any. Where `trace` is given,
/// the problems whose rows the batch traces add a row to it for each round.
void solve_constrained(Runner& runner, SubBatch& sub_batch, std::vector<double>* trace = nullptr);

}  // namespace superlin::detail
