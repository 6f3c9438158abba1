// The augmented Lagrangian of a function with constraints, as a function without them.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

/// Each constraint adds weight * (gap + shift)^2 / 2, unless that sum is slack. The shift and the
/// weight are two further constants of each problem. A last constant is added to an objective, so
/// that the solver counts the constraints' rounding in its noise. It is kept with the function.
std::shared_ptr<const Function> penalised(const Function& function);

}  // namespace superlin::detail
