// Finding the fits that read a measured curve far from where it was measured.
#pragma once

#include "fit/rows/points.hpp"

namespace superlin::detail {

/// Adds a warning for each of the first few to the result's notes.
void note_points_outside_curves(const Function& model, const UserRows& rows, std::size_t first_fit,
                                FitResult& result);

}  // namespace superlin::detail
