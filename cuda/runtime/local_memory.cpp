#include "cuda/runtime/local_memory.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <map>
#include <mutex>

namespace superlin::gpu {
namespace {

/// A context has one size of stack, which all batches on its device share.
struct Stacks {
  int users = 0;
  /// In bytes for each thread: before the first of these users, and now.
  std::size_t before = 0, now = 0;
};

std::mutex stacks_mutex;
std::map<int, Stacks> stacks_by_device;

void grow_stacks(const DeviceFacts& device, std::size_t from, std::size_t to) {
  CUresult status = driver().cuCtxSetLimit(CU_LIMIT_STACK_SIZE, to);
  if (status == CUDA_ERROR_OUT_OF_MEMORY) {
    release_idle();
    status = driver().cuCtxSetLimit(CU_LIMIT_STACK_SIZE, to);
  }
  if (status != CUDA_ERROR_OUT_OF_MEMORY) return check(status, "cuCtxSetLimit");
  std::size_t free = 0, total = 0;
  SUPERLIN_DRIVER(cuMemGetInfo(&free, &total));
  throw OutOfMemory(fmt::format(
      "this model's kernel needs {} MiB for its threads' stacks, and the GPU has {} MiB "
      "free",
      (to - from) * device.most_threads >> 20, free >> 20));
}

}  // namespace

LocalMemory::LocalMemory(const DeviceFacts& device, const Kernels& kernels,
                         std::initializer_list<const char*> names)
    : device_(device.number) {
  std::size_t needed = 0;
  for (const char* name : names) {
    int bytes = 0;
    SUPERLIN_DRIVER(cuKernelGetAttribute(&bytes, CU_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES,
                                         kernels.find(name), device_));
    needed = std::max<std::size_t>(needed, bytes);
  }
  const std::scoped_lock lock(stacks_mutex);
  Stacks& stacks = stacks_by_device[device_];
  if (stacks.users == 0) {
    SUPERLIN_DRIVER(cuCtxGetLimit(&stacks.before, CU_LIMIT_STACK_SIZE));
    stacks.now = stacks.before;
  }
  if (needed > stacks.now) {
    grow_stacks(device, stacks.now, needed);
    stacks.now = needed;
  }
  ++stacks.users;
}

LocalMemory::~LocalMemory() try {
  const std::scoped_lock lock(stacks_mutex);
  Stacks& stacks = stacks_by_device[device_];
  if (--stacks.users > 0 || stacks.now == stacks.before) return;
  const DeviceScope scope(device_);
  driver().cuCtxSetLimit(CU_LIMIT_STACK_SIZE, stacks.before);
} catch (const DeviceError&) {
  return;
}

}  // namespace superlin::gpu
