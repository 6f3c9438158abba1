// The resident path: whole solves in one kernel, with the host's work for each chunk alone.
#pragma once

#include "cuda/resident/design.hpp"
#include "engine/engine.hpp"

namespace superlin::gpu {

/// Compiles the kernels, and proves the device with an empty launch.
std::unique_ptr<detail::Engine> make_resident_engine(const detail::Batch& batch,
                                                     const DeviceFacts& device,
                                                     const Design& design);

}  // namespace superlin::gpu
