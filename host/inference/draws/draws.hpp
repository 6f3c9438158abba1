// Intervals from draws: of each fit's posterior, or of its bootstrap.
#pragma once

#include "solve/fit_range.hpp"

namespace superlin::detail {

inline bool is_drawn(Intervals kind) {
  return kind == Intervals::posterior || kind == Intervals::bootstrap;
}

/// Refuses what cannot be drawn from.
void check_draws(const Function& model, const FitOptions& options);
void add_draws(const FitRange& range, FitResult& result);

}  // namespace superlin::detail
