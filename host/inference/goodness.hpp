// Goodness of fit.
#pragma once

#include "solve/fit_range.hpp"

namespace superlin::detail {

void add_goodness(const FitRange& range, FitResult& result);
/// Each response's part of the rss.
void add_response_parts(const FitRange& range, FitResult& result);
/// Of fit k, which has n parameters. The statistics must have room for them.
void add_correlations(FitResult& result, std::size_t k, std::size_t n);
/// With the information criteria that follow from it.
void add_likelihood(double log_likelihood, double points, double parameters, GlobalFit& global);

}  // namespace superlin::detail
