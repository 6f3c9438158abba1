// Solving a function whose kinks all bend upward as a smooth one, with a variable for each kink.
#pragma once

#include "solve/interior/solver.hpp"
#include "solve/sub_batch.hpp"

namespace superlin::detail {

/// Whether lift_kinks() finds any in the objective or the inequalities.
bool has_kinks_to_lift(const Function& function);
/// Solves the runner's function so. The results are in terms of its own variables and rows.
void solve_lifted(Runner& runner, InteriorSolves& solves, const core::interior::Settings& settings);

}  // namespace superlin::detail
