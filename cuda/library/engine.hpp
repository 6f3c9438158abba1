// The library path: a round is a launch or a library call for each phase.
#pragma once

#include "cuda/runtime/device.hpp"
#include "engine/gpu.hpp"

namespace superlin::gpu {

detail::GpuModule::Preparation prepare_library_engine(const detail::Batch& batch,
                                                      const DeviceFacts& device);
std::unique_ptr<detail::Engine> make_library_engine(const detail::Batch& batch,
                                                    const DeviceFacts& device);

}  // namespace superlin::gpu
