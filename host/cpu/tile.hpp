// The CPU back end: one tile of lanes for each thread, refilled as its problems finish.
#pragma once

#include "backend/backend.hpp"

namespace superlin::detail {

/// The path depends on the number of variables alone, so that a batch never changes a result.
inline constexpr int kMostLaneVariables = 128;

std::unique_ptr<Backend> make_tile(const Job& job);

}  // namespace superlin::detail
