// Starts whose linear parameters are the best for their other ones.
#pragma once

#include "model/structure.hpp"
#include "solve/fit_range.hpp"

namespace superlin::detail {

/// `cells` is the frame at x. Moves these linear parameters by Newton's step, within their bounds.
/// Returns whether that gains enough for a solve from there to differ.
bool solve_linear(const Batch& batch, std::span<const std::size_t> linear, std::size_t row,
                  core::Strided<const double> cells, const Frame& frame, std::span<double> x);

/// Whether the model has several components, and each fit one start that was given. Heights that
/// are far off throw the components' positions about, and the fit then takes hundreds of steps.
bool begins_with_linear(const Batch& batch);
/// A start for each fit of the range. A component's height keeps the sign that it was given.
std::vector<double> linear_starts(const FitRange& range);

}  // namespace superlin::detail
