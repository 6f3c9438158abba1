// What a model's curve is made of: its components, its states and its doses.
#pragma once

#include "inference/diagnostics/bands.hpp"
#include "superlin/fits/diagnostics.hpp"

namespace superlin::detail {

/// By row: one response or, where its equation's left side is an expression, that.
std::vector<double> left_side(const Function& model, const FitRows& rows, const double* parameters,
                              std::size_t response);
CurveParts parts_at(const Function& model, const double* parameters, const CurvePlaces& places);
/// In rising order, up to the last row. An event that a condition triggers is not among them.
std::vector<double> dose_times(const Function& model, const double* parameters, const Places& rows);

}  // namespace superlin::detail
