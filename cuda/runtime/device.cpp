#include "cuda/runtime/device.hpp"

#include <map>
#include <mutex>

namespace superlin::gpu {

void start_driver() {
  int version = 0;
  if (driver().is_whole) SUPERLIN_DRIVER(cuDriverGetVersion(&version));
  // NVRTC's code runs on any driver of its own major version.
  if (version / 1000 < CUDA_VERSION / 1000) {
    throw DeviceError(
        CUDA_VERSION >= 13000
            ? "the NVIDIA driver is too old for this build's CUDA 13: update it to 580 or newer, "
              "or build superlin with CUDA 12.8"
            : "the NVIDIA driver is too old for CUDA 12: update it to 525 or newer");
  }
  const CUresult status = driver().cuInit(0);
  if (status == CUDA_ERROR_NO_DEVICE)
    throw DeviceError(
        "the NVIDIA driver reports no GPU: look at nvidia-smi and CUDA_VISIBLE_DEVICES");
  check(status, "no usable GPU: cuInit");
}

CUcontext primary_context(int device) {
  static std::mutex mutex;
  // Never destroyed, as arrays on a device may be freed after it would be.
  static auto& retained = *new std::map<int, CUcontext>;
  const std::scoped_lock lock(mutex);
  CUcontext& context = retained[device];
  if (context == nullptr) SUPERLIN_DRIVER(cuDevicePrimaryCtxRetain(&context, device));
  return context;
}

}  // namespace superlin::gpu
