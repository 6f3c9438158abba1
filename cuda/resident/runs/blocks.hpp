// The resident kernel on blocks of listed problems, whose whole results come back. Recoveries use
// it.
#pragma once

#include "cuda/runtime/device.hpp"
#include "engine/gpu.hpp"

namespace superlin::gpu {

/// Both are null where the batch does not suit the kernel.
detail::GpuModule::Preparation prepare_block_engine(const detail::Batch& batch,
                                                    const DeviceFacts& device);
std::unique_ptr<detail::Engine> make_block_engine(const detail::Batch& batch,
                                                  const DeviceFacts& device);

}  // namespace superlin::gpu
