// The screening of guesses on a device.
#pragma once

#include "cuda/runtime/device.hpp"
#include "engine/gpu.hpp"

namespace superlin::gpu {

detail::GpuModule::Preparation prepare_screening_engine(const detail::Batch& batch,
                                                        const core::LinearShape& shape,
                                                        const DeviceFacts& device);
std::unique_ptr<detail::ScreeningEngine> make_screening_engine(const detail::Batch& batch,
                                                               const core::LinearShape& shape,
                                                               const DeviceFacts& device);

}  // namespace superlin::gpu
