// Dimensional analysis: what is added has one unit, and a function's argument has none.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

/// For each parameter, the power of the predictors' unit that it has, where that is settled.
std::vector<std::optional<double>> find_dimensions(const Function& model);

}  // namespace superlin::detail
