// Runs of Metropolis chains on a device.
#pragma once

#include "cuda/runtime/device.hpp"
#include "engine/gpu.hpp"

namespace superlin::gpu {

detail::GpuModule::Preparation prepare_chain_engine(const detail::Batch& batch,
                                                    const detail::Prepared* gaps,
                                                    const DeviceFacts& device);
/// As GpuModule::open_chains. `batch` must outlive it.
std::unique_ptr<detail::ChainEngine> make_chain_engine(const detail::Batch& batch,
                                                       const detail::Prepared* gaps,
                                                       const DeviceFacts& device);

}  // namespace superlin::gpu
