// The device's identity, its order of threads, and failures on request.
#include "emulated/device.hpp"
#include "cuda/runtime/driver.hpp"

#include <algorithm>
#include <array>
#include <cstdio>
#include <mutex>
#include <numeric>
#include <random>
#include <sstream>
#include <thread>
#include <utility>
#include <vector>

namespace emulated {

namespace {

Device first_device() {
  Device first;
  const std::map<std::string, int*> numbers{{"architecture", &first.architecture},
                                            {"multiprocessors", &first.multiprocessors},
                                            {"driver_version", &first.driver_version},
                                            {"opening_milliseconds", &first.opening_milliseconds},
                                            {"launch_milliseconds", &first.launch_milliseconds},
                                            {"failing_after", &first.failing_after}};
  const char* given = std::getenv("SUPERLIN_EMULATED");
  std::istringstream settings(given != nullptr ? given : "");
  for (std::string name, value;
       std::getline(settings, name, '=') && std::getline(settings, value, ',');) {
    if (name == "failing_call") {
      first.failing_call = value;
    } else {
      *numbers.at(name) = std::stoi(value);
    }
  }
  return first;
}

std::mutex one_call_at_a_time;

/// Any thread may call the driver, and its state is all in one place here.
template <auto kFunction, class... Arguments>
CUresult in_turn(Arguments... arguments) {
  const std::scoped_lock lock(one_call_at_a_time);
  return kFunction(arguments...);
}

}  // namespace

Device& device() {
  static Device the_device = first_device();
  return the_device;
}

int& live_resources() {
  static int count = 0;
  return count;
}

bool fails(const char* call) {
  return device().calls[call]++ == device().failing_after && device().failing_call == call;
}

void need_context() { require(Device::current >= 0, "the call needs a current context"); }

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
  return error == cudaErrorLaunchFailure ? "cudaErrorLaunchFailure" : "cudaErrorUnknown";
}

const superlin::gpu::Driver& superlin::gpu::driver() noexcept {
#define SUPERLIN_ADDRESS(name) &in_turn<&::name>,
  static const Driver functions{SUPERLIN_DRIVER_FUNCTIONS(SUPERLIN_ADDRESS)};
  return functions;
}

CUresult cuGetErrorName(CUresult error, const char** name) {
  *name = error == CUDA_ERROR_OUT_OF_MEMORY   ? "CUDA_ERROR_OUT_OF_MEMORY"
          : error == CUDA_ERROR_LAUNCH_FAILED ? "CUDA_ERROR_LAUNCH_FAILED"
                                              : "CUDA_ERROR_UNKNOWN";
  return CUDA_SUCCESS;
}

CUresult cuInit(unsigned) {
  std::this_thread::sleep_for(
      std::chrono::milliseconds(std::exchange(device().opening_milliseconds, 0)));
  return outcome_of("cuInit");
}

CUresult cuDriverGetVersion(int* version) {
  *version = device().driver_version;
  return outcome_of("cuDriverGetVersion");
}

CUresult cuDeviceGetCount(int* count) {
  *count = device().count;
  return outcome_of("cuDeviceGetCount");
}

CUresult cuDeviceGetName(char* name, int size, CUdevice) {
  std::snprintf(name, size, "emulated");
  return outcome_of("cuDeviceGetName");
}

CUresult cuDeviceTotalMem(std::size_t* bytes, CUdevice) {
  *bytes = device().memory;
  return outcome_of("cuDeviceTotalMem");
}

/// A context is an address that stands for its device.
struct CUctx_st {};
static std::array<CUctx_st, 64> contexts;

CUresult cuDevicePrimaryCtxRetain(CUcontext* context, CUdevice number) {
  if (number >= device().count) return CUDA_ERROR_INVALID_DEVICE;
  *context = &contexts.at(number);
  return CUDA_SUCCESS;
}

CUresult cuCtxGetCurrent(CUcontext* context) {
  *context = Device::current < 0 ? nullptr : &contexts.at(device().current);
  return CUDA_SUCCESS;
}

CUresult cuCtxSetCurrent(CUcontext context) {
  Device::current = context == nullptr ? -1 : static_cast<int>(context - contexts.data());
  if (context != nullptr) device().contexts.insert(Device::current);
  return CUDA_SUCCESS;
}

CUresult cuCtxGetDevice(CUdevice* number) {
  need_context();
  *number = Device::current;
  return outcome_of("cuCtxGetDevice");
}

CUresult cuDeviceGetAttribute(int* value, CUdevice_attribute attribute, CUdevice) {
  const std::map<CUdevice_attribute, int> values{
      {CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR, device().architecture / 10},
      {CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR, device().architecture % 10},
      {CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT, device().multiprocessors},
      {CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_MULTIPROCESSOR, static_cast<int>(kResidentThreads)},
      {CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO, device().double_penalty},
      {CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN,
       static_cast<int>(device().shared_bytes)}};
  *value = values.at(attribute);
  return outcome_of("cuDeviceGetAttribute");
}
