// Stands in for the header that gives .cu files their language, so that g++ can compile them.
#pragma once

#include <thrust/execution_policy.h>
#include <thrust/system_error.h>

#include <algorithm>
#include <utility>

#include "emulated/device.hpp"

#undef __launch_bounds__
#undef __grid_constant__
#define __launch_bounds__(...)
#define __grid_constant__

inline dim3 blockIdx, threadIdx, blockDim;

inline int atomicAdd(int* at, int value) { return std::exchange(*at, *at + value); }
inline int atomicMax(int* at, int value) { return std::exchange(*at, std::max(*at, value)); }

template <class... Parameters, class... Arguments>
cudaError_t cudaLaunchKernelEx(const cudaLaunchConfig_t* config, void (*kernel)(Parameters...),
                               const Arguments&... arguments) {
  static_assert((sizeof(Parameters) + ...) <= 4096 &&
                (std::is_trivially_copyable_v<Parameters> && ...));
  if (emulated::fails("cudaLaunchKernelEx")) return cudaErrorLaunchFailure;
  if (!emulated::is_valid(config->gridDim, config->blockDim)) return cudaErrorInvalidConfiguration;
  emulated::queue_kernel(config->stream,
                         [=, blocks = config->gridDim.x, size = config->blockDim.x] {
                           blockDim.x = size;
                           for (const unsigned thread : emulated::in_device_order(blocks * size)) {
                             blockIdx.x = thread / size;
                             threadIdx.x = thread % size;
                             kernel(arguments...);
                           }
                         });
  return cudaSuccess;
}

namespace thrust::cuda {

/// Thrust's host back end, with device memory open until the algorithm's call has ended.
struct par_nosync {
  template <class Allocator>
  explicit par_nosync(Allocator& allocator) {
    emulated::require_device(allocator.allocate(1024), 1024, "Thrust's scratch memory");
  }
  [[nodiscard]] auto on(cudaStream_t stream) const {
    emulated::catch_up(stream);
    if (emulated::fails("Thrust")) throw thrust::system_error(1, thrust::generic_category());
    return thrust::host;
  }
  emulated::Access access;
};

}  // namespace thrust::cuda
