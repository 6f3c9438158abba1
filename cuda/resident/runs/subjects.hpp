// The sums of a population's quadrature on a device.
#pragma once

#include "cuda/runtime/device.hpp"
#include "engine/gpu.hpp"

namespace superlin::gpu {

detail::GpuModule::Preparation prepare_node_engine(const detail::Batch& batch,
                                                   const core::NodeShape& shape,
                                                   const DeviceFacts& device);
/// As GpuModule::open_nodes. `batch` must outlive it.
std::unique_ptr<detail::NodeEngine> make_node_engine(const detail::Batch& batch,
                                                     const core::NodeShape& shape,
                                                     const DeviceFacts& device);

}  // namespace superlin::gpu
