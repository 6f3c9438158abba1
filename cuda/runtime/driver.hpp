// The functions of the NVIDIA driver. The module finds them when it runs, and so needs no CUDA
// runtime that could differ from the one that PyTorch or JAX has loaded.
#pragma once

#include <cuda.h>

namespace superlin::gpu {

// clang-format off
#define SUPERLIN_DRIVER_FUNCTIONS(X) \
  X(cuInit) X(cuDriverGetVersion) X(cuGetErrorName) \
  X(cuDeviceGetCount) X(cuDeviceGetName) X(cuDeviceTotalMem) X(cuDeviceGetAttribute) \
  X(cuDevicePrimaryCtxRetain) X(cuCtxGetCurrent) X(cuCtxSetCurrent) X(cuCtxGetDevice) \
  X(cuCtxGetLimit) X(cuCtxSetLimit) \
  X(cuMemAlloc) X(cuMemFree) X(cuMemAllocHost) X(cuMemFreeHost) X(cuMemGetInfo) \
  X(cuPointerGetAttributes) X(cuMemcpy) X(cuMemcpyAsync) X(cuMemsetD8Async) \
  X(cuStreamCreate) X(cuStreamDestroy) X(cuStreamSynchronize) \
  X(cuEventCreate) X(cuEventDestroy) X(cuEventRecord) X(cuEventSynchronize) \
  X(cuLibraryLoadData) X(cuLibraryUnload) X(cuLibraryGetKernel) \
  X(cuKernelGetAttribute) X(cuKernelSetAttribute) X(cuLaunchKernel)
// clang-format on

struct Driver {
#define SUPERLIN_MEMBER(name) decltype(&::name) name;  // NOLINT(bugprone-macro-parentheses)
  SUPERLIN_DRIVER_FUNCTIONS(SUPERLIN_MEMBER)
#undef SUPERLIN_MEMBER
  /// Drivers before CUDA 12 lack some of them.
  bool is_whole = true;
};

const Driver& driver() noexcept;

/// Host and device share one space of addresses.
inline CUdeviceptr address_of(const void* memory) { return reinterpret_cast<CUdeviceptr>(memory); }

}  // namespace superlin::gpu
