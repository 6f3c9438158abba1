// The device's identity, its launches, and failures on request.
#include "emulated/device.hpp"

#include <algorithm>
#include <cstdio>
#include <numeric>
#include <random>
#include <vector>

namespace emulated {

Device& device() {
  static Device the_device;
  return the_device;
}

int& live_resources() {
  static int count = 0;
  return count;
}

bool fails(const char* call) {
  return device().calls[call]++ == device().failing_after && device().failing_call == call;
}

void require(bool condition, const char* contract) {
  if (condition) return;
  std::fprintf(stderr, "emulated device: %s\n", contract);
  std::abort();
}

cudaError_t launch(dim3 grid, dim3 block, cudaStream_t stream,
                   const std::function<void(unsigned, unsigned)>& body) {
  require_stream(stream);
  if (grid.x == 0 || grid.x > 0x7FFFFFFF || block.x == 0 || block.x > 1024)
    return cudaErrorInvalidConfiguration;
  require(grid.y * grid.z * block.y * block.z == 1, "only one dimension is emulated");
  std::vector<unsigned> threads(std::size_t{grid.x} * block.x);
  std::iota(threads.begin(), threads.end(), 0);
  if (device().order == Order::backward) std::ranges::reverse(threads);
  if (device().order == Order::shuffled)
    std::ranges::shuffle(threads, std::minstd_rand(device().calls["cudaLaunchKernelEx"]));
  const Access access;
  for (const unsigned thread : threads) body(thread / block.x, thread % block.x);
  return cudaSuccess;
}

}  // namespace emulated

using namespace emulated;

cudaError_t cudaGetLastError() { return cudaSuccess; }

const char* cudaGetErrorName(cudaError_t error) {
  switch (error) {
    case cudaErrorMemoryAllocation:
      return "cudaErrorMemoryAllocation";
    case cudaErrorLaunchFailure:
      return "cudaErrorLaunchFailure";
    case cudaErrorLaunchTimeout:
      return "cudaErrorLaunchTimeout";
    case cudaErrorIllegalAddress:
      return "cudaErrorIllegalAddress";
    default:
      return "cudaErrorUnknown";
  }
}

cudaError_t cudaGetDeviceCount(int* count) {
  if (fails("cudaGetDeviceCount")) return cudaErrorUnknown;
  *count = 1;
  return cudaSuccess;
}

cudaError_t cudaDriverGetVersion(int* version) {
  *version = CUDART_VERSION;
  return fails("cudaDriverGetVersion") ? cudaErrorUnknown : cudaSuccess;
}

cudaError_t cudaSetDevice(int number) {
  return fails("cudaSetDevice") || number != 0 ? cudaErrorInvalidDevice : cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int) {
  std::snprintf(properties->name, sizeof properties->name, "emulated");
  properties->totalGlobalMem = device().memory;
  return fails("cudaGetDeviceProperties") ? cudaErrorUnknown : cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int) {
  *value = attribute == cudaDevAttrComputeCapabilityMajor   ? 8
           : attribute == cudaDevAttrComputeCapabilityMinor ? 0
                                                            : device().multiprocessors;
  return fails("cudaDeviceGetAttribute") ? cudaErrorUnknown : cudaSuccess;
}
