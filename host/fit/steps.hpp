// The steps from a planned batch of fits to its results: guessing, constraints, sharing, inference.
#pragma once

#include "engine/dispatch/entry.hpp"

namespace superlin::detail {

void check_steps(const Function& model, const FitOptions& options);
bool needs_covariance(const Function& model, const FitOptions& options);
/// Whether it needs more than one solve for each fit.
bool has_steps(const Batch& batch, const FitOptions& options);

/// Solves the batch's fits from `first` to before `end`, from the starts that it has.
using SolveFits = std::function<FitResult(const Batch& batch, std::size_t first, std::size_t end)>;

/// This process's share of the fits. With shared parameters, that is all of them.
FitResult run_steps(const Batch& batch, const FitOptions& options, const Context& context,
                    const SolveFits& solve);

}  // namespace superlin::detail
