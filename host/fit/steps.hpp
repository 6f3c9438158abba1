// The one pipeline from a planned batch of fits to its results: estimate, refine and infer.
#pragma once

#include "fit/estimator.hpp"

namespace superlin::detail {

void check_steps(const Function& model, const FitOptions& options);
bool needs_covariance(const Function& model, const FitOptions& options);
/// Whether it needs more than one solve for each fit.
bool has_steps(const Batch& batch, const FitOptions& options);

/// This process's share of the fits. With shared parameters, that is all of them.
FitResult run_steps(const Batch& batch, const FitOptions& options, const Context& context,
                    const SolveFits& solve);

}  // namespace superlin::detail
