// The points of one fit that are too far from its curve.
#pragma once

#include "inference/diagnostics/rows.hpp"
#include "superlin/fits/diagnostics.hpp"

namespace superlin::detail {

std::vector<Outlier> outliers_of(const Function& model, const FitResult& result,
                                 const FitOptions& options, std::size_t fit, const FitRows& rows);

}  // namespace superlin::detail
