// What a fit's residuals say of the best guess so far.
#pragma once

#include "solve/guess/best.hpp"

namespace superlin::detail {

enum class Doubt : char {
  none,
  /// Neighbouring residuals agree more than usual, or the solve has not converged.
  slight,
  /// The residuals cannot vouch for the fit: they are too few, or the model explains little.
  untested,
  /// Neighbouring residuals agree far more than chance explains.
  misfit
};

std::vector<Doubt> doubts_about(const Runner& runner, BestGuesses& best,
                                std::span<const std::size_t> fits);

}  // namespace superlin::detail
