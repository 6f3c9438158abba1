// The CPU back end: one tile of lanes for each thread, refilled as its problems finish.
#pragma once

#include "batch/batch.hpp"

namespace superlin::detail {

std::unique_ptr<Backend> make_tile(const Job& job, std::size_t problems);
/// About what one takes. Each lane has room for the longest fit.
std::size_t tile_bytes(const Job& job);

}  // namespace superlin::detail
