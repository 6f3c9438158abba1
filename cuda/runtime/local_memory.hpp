// The memory for threads' stacks. The driver reserves a kernel's for every thread that the device
// could run, which may be gigabytes, and by itself never gives that back.
#pragma once

#include "cuda/runtime/kernels.hpp"

namespace superlin::gpu {

/// Reserves it for some kernels before their chunks take what is left, and frees it at its end.
class LocalMemory {
 public:
  /// The device is the current one. Throws OutOfMemory where it has no room.
  LocalMemory(const DeviceFacts& device, const Kernels& kernels,
              std::initializer_list<const char*> names);
  LocalMemory(const LocalMemory&) = delete;
  LocalMemory& operator=(const LocalMemory&) = delete;
  ~LocalMemory();

 private:
  int device_;
};

}  // namespace superlin::gpu
