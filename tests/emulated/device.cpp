// The device's identity, its order of threads, and failures on request.
#include "emulated/device.hpp"

#include <algorithm>
#include <array>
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

void need_context() { device().contexts.insert(device().current = std::max(device().current, 0)); }

void breach(const char* contract) {
  std::fprintf(stderr, "emulated device: %s\n", contract);
  std::abort();
}

bool is_valid(dim3 grid, dim3 block) {
  require(grid.y * grid.z * block.y * block.z == 1, "only one dimension is emulated");
  return grid.x > 0 && grid.x <= 0x7FFFFFFF && block.x > 0 && block.x <= 1024;
}

std::vector<unsigned> in_device_order(unsigned count) {
  static std::minstd_rand random(1);
  std::vector<unsigned> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  if (device().order == Order::backward) std::ranges::reverse(numbers);
  if (device().order == Order::shuffled) std::ranges::shuffle(numbers, random);
  return numbers;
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
  *count = device().count;
  return cudaSuccess;
}

cudaError_t cudaDriverGetVersion(int* version) {
  *version = CUDART_VERSION;
  return fails("cudaDriverGetVersion") ? cudaErrorUnknown : cudaSuccess;
}

cudaError_t cudaGetDevice(int* number) {
  *number = std::max(device().current, 0);
  return fails("cudaGetDevice") ? cudaErrorUnknown : cudaSuccess;
}

cudaError_t cudaSetDevice(int number) {
  if (fails("cudaSetDevice") || number >= device().count) return cudaErrorInvalidDevice;
  device().contexts.insert(device().current = number);
  return cudaSuccess;
}

cudaError_t cudaGetDriverEntryPointByVersion(const char* name, void** function, unsigned,
                                             unsigned long long, cudaDriverEntryPointQueryResult*) {
  // A context is an address that stands for its device.
  static std::array<char, 64> contexts;
  const auto get = [](void** context) {
    *context = device().current < 0 ? nullptr : &contexts.at(device().current);
    return 0;
  };
  const auto set = [](void* context) {
    device().current =
        context == nullptr ? -1 : static_cast<int>(static_cast<char*>(context) - contexts.data());
    return 0;
  };
  const std::map<std::string_view, void*> functions{
      {"cuCtxGetCurrent", reinterpret_cast<void*>(+get)},
      {"cuCtxSetCurrent", reinterpret_cast<void*>(+set)}};
  *function = functions.at(name);
  return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(cudaDeviceProp* properties, int) {
  std::snprintf(properties->name, sizeof properties->name, "emulated");
  properties->totalGlobalMem = device().memory;
  return fails("cudaGetDeviceProperties") ? cudaErrorUnknown : cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int* value, cudaDeviceAttr attribute, int) {
  const std::map<cudaDeviceAttr, int> values{
      {cudaDevAttrComputeCapabilityMajor, device().architecture / 10},
      {cudaDevAttrComputeCapabilityMinor, device().architecture % 10},
      {cudaDevAttrMultiProcessorCount, device().multiprocessors},
      {cudaDevAttrSingleToDoublePrecisionPerfRatio, device().double_penalty},
      {cudaDevAttrMaxSharedMemoryPerBlockOptin, static_cast<int>(device().shared_bytes)}};
  *value = values.at(attribute);
  return fails("cudaDeviceGetAttribute") ? cudaErrorUnknown : cudaSuccess;
}
