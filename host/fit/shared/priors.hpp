// Priors in fits that share parameters.
#pragma once

#include "graph/function.hpp"

namespace superlin::detail {

/// A prior on shared parameters alone counts once for each of their groups, whose fits divide it
/// among them. There is a row for each fit, or none where no prior is divided.
std::vector<double> prior_shares(const Function& model, const FitOptions& options,
                                 const std::vector<bool>& is_included);

/// Refuses a prior whose fitted width is shared more widely than what it describes. The joint mode
/// then has that width at 0.
void check_prior_widths(const Function& model, const FitOptions& options);

}  // namespace superlin::detail
