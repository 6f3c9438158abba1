// One GPU: what it has, and making it the current one.
#pragma once

#include "cuda/runtime/runtime.hpp"

namespace superlin::gpu {

struct DeviceFacts {
  explicit DeviceFacts(int device)
      : number(device),
        architecture(10 * attribute(cudaDevAttrComputeCapabilityMajor) +
                     attribute(cudaDevAttrComputeCapabilityMinor)),
        multiprocessors(attribute(cudaDevAttrMultiProcessorCount)),
        double_penalty(attribute(cudaDevAttrSingleToDoublePrecisionPerfRatio)),
        shared_bytes(attribute(cudaDevAttrMaxSharedMemoryPerBlockOptin)) {}

  int number;
  /// 80 for sm_80.
  int architecture;
  int multiprocessors;
  int double_penalty;
  /// The most that a block may ask for.
  std::size_t shared_bytes;

 private:
  [[nodiscard]] int attribute(cudaDeviceAttr which) const {
    int value = 0;
    SUPERLIN_CHECK(cudaDeviceGetAttribute(&value, which, number));
    return value;
  }
};

/// Makes a device the current one, and at its end restores the caller's context. The caller may
/// have none, and cudaSetDevice(0) would then create one, with its memory, on a GPU that is not
/// ours.
class DeviceScope {
 public:
  explicit DeviceScope(int device) : restore_(driver_function<int(void*)>("cuCtxSetCurrent")) {
    if (driver_function<int(void**)>("cuCtxGetCurrent")(&callers_) != 0) callers_ = nullptr;
    SUPERLIN_CHECK(cudaSetDevice(device));
  }
  DeviceScope(const DeviceScope&) = delete;
  DeviceScope& operator=(const DeviceScope&) = delete;
  ~DeviceScope() { restore_(callers_); }

 private:
  template <class Function>
  static Function* driver_function(const char* name) {
    constexpr unsigned kCuda12 = 12000;
    void* function = nullptr;
    SUPERLIN_CHECK(cudaGetDriverEntryPointByVersion(name, &function, kCuda12, cudaEnableDefault));
    if (function == nullptr) throw DeviceError(std::string("the NVIDIA driver has no ") + name);
    return reinterpret_cast<Function*>(function);
  }

  int (*restore_)(void*);
  void* callers_ = nullptr;
};

/// False once the program is exiting. The runtime may then be gone, and frees all by itself.
inline bool runtime_is_alive() {
  static bool alive = true;
  // Registered after the runtime's own handler, and so run before it.
  [[maybe_unused]] static const int registered = std::atexit([] { alive = false; });
  return alive;
}

}  // namespace superlin::gpu
