// Refits of data that are drawn anew: an equation's residuals resampled, a family's own values, or
// single events resampled. A prior is drawn anew too, as the measurement that it stands for.
#pragma once

#include "inference/draws/sample.hpp"
#include "inference/profile.hpp"
#include "inference/spreads.hpp"

namespace superlin::detail {

/// With more failures than this share, the refits that are left are a biased few.
inline constexpr double kMostFailedRefits = 0.05;

/// A sample for each of the fits: one alone or, with `joint`, all that share parameters.
std::vector<Sample> bootstrap(const FitRange& range, std::span<const std::size_t> fits,
                              const JointFit* joint, const Spreads& spreads,
                              const FitResult& result);

}  // namespace superlin::detail
