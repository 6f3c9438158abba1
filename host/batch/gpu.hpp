// The CUDA back end, as the driver sees it: a module that is loaded only where a driver is found.
#pragma once

#include <string>

#include "batch/engine.hpp"

namespace superlin::detail {

struct GpuInfo {
  std::string name;
  std::size_t memory = 0;
  int architecture = 0;
  /// How many times faster single precision is than double.
  int double_penalty = 0;
  /// The CUDA version that the driver supports, as 13000 for 13.0.
  int driver = 0;
};

/// Both throw DeviceError.
class GpuModule {
 public:
  virtual ~GpuModule() = default;
  virtual std::vector<GpuInfo> devices() = 0;
  virtual std::unique_ptr<Engine> open(const Batch& batch, int device) = 0;
};

}  // namespace superlin::detail
