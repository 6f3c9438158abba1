#include "cuda/runtime/device.hpp"

#include <map>
#include <mutex>

namespace superlin::gpu {

int usable_cuda() {
  // CUDA 13 has dropped the GPUs before this one.
  constexpr int kOldestOfCuda13 = 75;
  int version = 0, count = 0;
  SUPERLIN_DRIVER(cuDriverGetVersion(&version));
  SUPERLIN_DRIVER(cuDeviceGetCount(&count));
  for (int device = 0; device < count; ++device) {
    if (DeviceFacts(device).architecture < kOldestOfCuda13) return kOldestCuda;
  }
  return version / 1000;
}

void start_driver() {
  int version = 0;
  if (driver().is_whole) SUPERLIN_DRIVER(cuDriverGetVersion(&version));
  if (version / 1000 < kOldestCuda)
    throw DeviceError("the NVIDIA driver is too old for CUDA 12: update it to 525 or newer");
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
