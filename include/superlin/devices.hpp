// The GPUs that can be used.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <vector>

#include "superlin/options.hpp"

namespace superlin {

struct GpuInfo {
  std::string name;
  std::size_t memory = 0;
  /// 75 for sm_75.
  int architecture = 0;
  /// How many times faster single precision is than double.
  int double_penalty = 0;
  /// The CUDA version that the driver supports, as 13000 for 13.0.
  int driver = 0;
};

/// Runs a small kernel on the first. Where none can be used, it throws a DeviceError that names
/// the missing piece and the remedy.
SUPERLIN_API std::vector<GpuInfo> gpus();

/// A copy in doubles, wherever the numbers lie.
SUPERLIN_API std::vector<double> to_host(const Numbers& numbers);

/// A copy of so many bytes that lie on a GPU, on the same GPU.
SUPERLIN_API std::shared_ptr<void> copy_on_device(const void* array, std::size_t bytes);

/// Frees the memory, streams and events that are kept on the GPUs between batches.
SUPERLIN_API void release_gpus();

}  // namespace superlin
