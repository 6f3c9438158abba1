// Dimensional analysis: what is added has one unit, and a function's argument has none.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

/// A parameter's natural size: powers of the predictors' unit and of the response's, and a factor
/// that makes up for the constants beside it.
struct Unit {
  double of_predictors, of_response, log_factor;
};

/// For each parameter, where the graph settles it.
std::vector<std::optional<Unit>> find_dimensions(const Function& model);

}  // namespace superlin::detail
