// Where an amplitude starts far too small, the first step asks a position to make up for it, and
// throws that out of the data. The fit then ends on a plateau, where it sees neither of them.
#pragma once

#include "solve/remedies/sizes.hpp"

namespace superlin::detail {

/// Those of `fits` that ended on a plateau or a slide, from their starts with the best values of
/// the linear parameters.
std::vector<Retry> retries_from_plateaus(const Batch& batch, const Block& block,
                                         std::span<const std::uint32_t> fits);

}  // namespace superlin::detail
