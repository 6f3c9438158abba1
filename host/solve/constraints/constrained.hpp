// Solving under constraints: by the interior-point method where that applies, and otherwise by the
// augmented Lagrangian.
#pragma once

#include "solve/interior/solver.hpp"
#include "solve/sub_batch.hpp"

namespace superlin::detail {

/// Solves the sub-batch under the function's constraints, if it has any. Where `trace` is given,
/// the problems whose rows the batch traces add their iterates to it.
void solve_constrained(Runner& runner, SubBatch& sub_batch, std::vector<double>* trace = nullptr);

/// It needs the exact Hessian of a recorded objective, which a fit and a callback do not have, and
/// takes its own steps in place of the other methods'.
bool suits_interior_point(const Function& function, const Solver& solver);
/// For the runner's batch, which must outlive it.
InteriorSolver interior_solver_for(Runner& runner);
/// Solves as solve_constrained() would without the interior-point method, and writes the results in
/// that method's form. They have no scales and no sensitivities.
void solve_by_penalty(Runner& runner, InteriorSolves& solves, std::size_t most_iterations);

}  // namespace superlin::detail
