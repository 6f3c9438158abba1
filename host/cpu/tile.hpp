// The CPU's engine: a tile of lanes on the calling thread, each refilled as its problem ends.
#pragma once

#include "engine/engine.hpp"

namespace superlin::detail {

/// `problems` is about how many it will be given. Few get fewer lanes.
std::unique_ptr<Engine> make_cpu_engine(std::size_t problems,
                                        std::size_t threads_for_a_long_fit = 1);
std::size_t tile_bytes(const Batch& batch);

}  // namespace superlin::detail
