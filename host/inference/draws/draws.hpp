// Intervals from draws: of each fit's posterior, or of its bootstrap.
#pragma once

#include "inference/draws/sample.hpp"
#include "inference/profile.hpp"
#include "inference/spreads.hpp"

namespace superlin::detail {

inline bool is_drawn(Intervals kind) {
  return kind == Intervals::posterior || kind == Intervals::bootstrap;
}

/// Refuses what cannot be drawn from.
void check_draws(const Function& model, const FitOptions& options);
/// `joint` is null unless parameters are shared.
void add_draws(const FitRange& range, const JointFit* joint, const Spreads& spreads,
               FitResult& result);
/// For a single fit whose bootstrap has been drawn elsewhere.
void add_sample(const FitRange& range, const Sample& sample, FitResult& result);

}  // namespace superlin::detail
