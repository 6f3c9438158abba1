// One GPU: what it has, and making it the current one.
#pragma once

#include "cuda/runtime/runtime.hpp"

namespace superlin::gpu {

struct DeviceFacts {
  explicit DeviceFacts(int device)
      : number(device),
        architecture(10 * attribute(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR) +
                     attribute(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)),
        multiprocessors(attribute(CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)),
        double_penalty(attribute(CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO)),
        shared_bytes(attribute(CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN)),
        most_threads(static_cast<std::size_t>(multiprocessors) *
                     attribute(CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_MULTIPROCESSOR)) {}

  int number;
  /// 80 for sm_80.
  int architecture;
  int multiprocessors;
  int double_penalty;
  /// The most that a block may ask for.
  std::size_t shared_bytes;
  /// That could run at once.
  std::size_t most_threads;

 private:
  [[nodiscard]] int attribute(CUdevice_attribute which) const {
    int value = 0;
    SUPERLIN_DRIVER(cuDeviceGetAttribute(&value, which, number));
    return value;
  }
};

/// The first CUDA whose driver and NVRTC serve.
inline constexpr int kOldestCuda = 12;

/// Throws where the driver is too old, or has no GPU. It comes before all else.
void start_driver();
/// The newest major version of CUDA whose code the driver, and every GPU here, can run.
int usable_cuda();
/// The context that all libraries of the process share on that device. It is kept to the end.
CUcontext primary_context(int device);

/// Makes a device the current one, and at its end restores the caller's context, or the lack of
/// one.
class DeviceScope {
 public:
  explicit DeviceScope(int device) {
    SUPERLIN_DRIVER(cuCtxGetCurrent(&callers_));
    SUPERLIN_DRIVER(cuCtxSetCurrent(primary_context(device)));
  }
  DeviceScope(const DeviceScope&) = delete;
  DeviceScope& operator=(const DeviceScope&) = delete;
  ~DeviceScope() { driver().cuCtxSetCurrent(callers_); }

 private:
  CUcontext callers_ = nullptr;
};

/// False once the program is exiting. The driver may then be gone, and frees all by itself.
inline bool driver_is_alive() {
  static bool alive = true;
  // Registered after the driver's own handler, and so run before it.
  [[maybe_unused]] static const int registered = std::atexit([] { alive = false; });
  return alive;
}

}  // namespace superlin::gpu
