// Starts for a likelihood: its curve from least squares, and then its spreads and shapes.
#pragma once

#include "solve/sub_batch.hpp"

namespace superlin::detail {

/// A start for each of these fits, in rising order.
SubBatch starts_from_least_squares(Runner& runner, std::vector<std::size_t> fits);

}  // namespace superlin::detail
