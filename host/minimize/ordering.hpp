// Solving in another order of the variables, where that makes the Hessian's envelope far smaller.
#pragma once

#include "graph/function.hpp"
#include "superlin/minimize.hpp"

namespace superlin::detail {

using SolveInOrder = std::function<Result(const Function&, const Starts&, const Options&)>;

/// The arguments and the result are in the function's own order.
Result solve_in_best_order(const Function& function, const Starts& starts, const Options& options,
                           const SolveInOrder& solve);

}  // namespace superlin::detail
