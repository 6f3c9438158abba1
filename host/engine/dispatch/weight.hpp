// The R, M or D of an exact method.
#pragma once

#include <vector>

#include "superlin/options.hpp"

namespace superlin::detail {

/// Checks the weight, and returns it as n diagonal entries or an n x n matrix.
std::vector<double> checked_weight(const Solver& solver, Method method, std::size_t n);

}  // namespace superlin::detail
