// A population's modes and integrals on a device.
#pragma once

#include "cuda/runtime/device.hpp"
#include "engine/gpu.hpp"

namespace superlin::gpu {

detail::GpuModule::Preparation prepare_subject_engine(const detail::Batch& batch,
                                                      const core::EffectShape& shape,
                                                      detail::SubjectTask task,
                                                      const DeviceFacts& device);
/// As GpuModule::open_subjects. `batch` must outlive it.
std::unique_ptr<detail::SubjectEngine> make_subject_engine(const detail::Batch& batch,
                                                           const core::EffectShape& shape,
                                                           detail::SubjectTask task,
                                                           const DeviceFacts& device);

}  // namespace superlin::gpu
