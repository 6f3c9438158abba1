// Writing a new problem into a back end's memory, where its cells lie `stride` apart.
#pragma once

#include "backend/backend.hpp"

namespace superlin::detail {

/// Writes the cells from plan.mode to the trial's constants; `cells` points to the first of them.
void load_cells(const Job& job, const Block& block, std::size_t index, std::size_t points,
                Real* cells, std::size_t stride);

/// Writes the usable points of a fit, each as the program's columns, and returns how many.
/// `has_shared` says that `out` still holds what all fits share, from one that dropped no point.
std::size_t load_points(const Points& points, std::size_t fit, Real* out, std::size_t stride,
                        bool has_shared = false);

}  // namespace superlin::detail
