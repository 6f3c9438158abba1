// The CPU's engine for the interior-point method.
#pragma once

#include "engine/interior.hpp"

namespace superlin::detail {

/// It runs on the calling thread, and is to solve about `count` of the batch's problems.
std::unique_ptr<InteriorEngine> make_interior_tile(const InteriorBatch& batch, std::size_t count);
double interior_tile_bytes(const InteriorBatch& batch, std::size_t count);

}  // namespace superlin::detail
