// A batch of fits that needs more than one solve for each: its stages, in order.
#pragma once

#include "run/entry.hpp"

namespace superlin::detail {

void check_stages(const Function& model, const FitOptions& options);
bool needs_covariance(const Function& model, const FitOptions& options);
bool has_stages(const Batch& batch, const FitOptions& options);

/// Solves the batch's fits from `first` to before `end`, from the starts that it has.
using SolveFits = std::function<FitResult(const Batch& batch, std::size_t first, std::size_t end)>;

/// This process's share of the fits. With shared parameters, that is all of them.
FitResult run_stages(const Batch& batch, const FitOptions& options, const Context& context,
                     const SolveFits& solve);

}  // namespace superlin::detail
