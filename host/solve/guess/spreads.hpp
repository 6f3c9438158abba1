// Starts for a likelihood: its curve from least squares, and then its spreads and shapes.
#pragma once

#include "solve/wave.hpp"

namespace superlin::detail {

/// A start for each of these fits, in rising order.
Wave starts_from_least_squares(Waves& waves, std::vector<std::size_t> fits);

}  // namespace superlin::detail
