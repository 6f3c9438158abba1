// A posterior that one fit's chains cannot follow: of fits that share parameters, or of a fit with
// several modes.
//
// It is Metropolis within Gibbs. With the shared parameters held, the fits are independent, and all
// take a step of their own at once. A step of the shared parameters carries each fit's own along
// the line on which they fit best. So a sweep costs two values of each fit, however many there are.
#pragma once

#include "inference/draws/modes.hpp"
#include "inference/draws/sample.hpp"

namespace superlin::detail {

/// A sample for each of the fits, which are one alone or all that share parameters.
std::vector<Sample> sample_in_blocks(const FitRange& range, std::span<const std::size_t> fits,
                                     std::vector<std::vector<Mode>> modes);

}  // namespace superlin::detail
