// Goodness of fit.
#pragma once

#include "solve/fit_range.hpp"

namespace superlin::detail {

void add_goodness(const FitRange& range, FitResult& result);
/// Each response's part of the rss.
void add_response_parts(const FitRange& range, FitResult& result);
/// With the information criteria that follow from it.
void add_likelihood(double log_likelihood, double points, double parameters, GlobalFit& global);

}  // namespace superlin::detail
