// The interior-point method on a device.
#pragma once

#include "cuda/runtime/device.hpp"
#include "engine/gpu.hpp"
#include "engine/interior.hpp"

namespace superlin::gpu {

std::string interior_source(const detail::InteriorBatch& batch);
detail::GpuModule::Preparation prepare_interior_engine(const detail::InteriorBatch& batch,
                                                       const DeviceFacts& device);
/// The batch and the pool must outlive it.
std::unique_ptr<detail::InteriorEngine> make_interior_engine(const detail::InteriorBatch& batch,
                                                             detail::ThreadPool& pool,
                                                             const DeviceFacts& device);

}  // namespace superlin::gpu
