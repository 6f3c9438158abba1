// Constraints, by an augmented Lagrangian around the bounded local solver.
#pragma once

#include "solve/wave.hpp"

namespace superlin::detail {

/// Solves the wave under the function's constraints, if it has any. Where `trace` is given, the
/// problems whose rows the batch traces add a row to it for each round.
void solve_constrained(Waves& waves, Wave& wave, std::vector<double>* trace = nullptr);

}  // namespace superlin::detail
