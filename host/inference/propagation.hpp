// Errors of functions of the parameters, from exact derivatives: derived quantities, and bands.
#pragma once

#include "solve/fit_range.hpp"

namespace superlin::detail {

/// For each of the quantity's variables, the parameter that it is.
std::vector<std::size_t> parameters_of(const Objective& quantity, const Function& model);
void add_derived(const FitRange& range, FitResult& result);

/// Of `count` fits from `first`. Where draws were kept, the bands come from those, or from
/// one in every `draw_stride`.
Bands bands_of(const Function& model, const FitResult& result, const std::vector<Numbers>& x,
               const FitOptions& options, std::span<const double> sigma, std::size_t first,
               std::size_t count, std::size_t draw_stride = 1);
/// Refuses a result or a confidence that bands cannot be made of.
void require_bands(const Function& function, const FitResult& result, const FitOptions& options);

}  // namespace superlin::detail
