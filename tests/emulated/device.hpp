// A CUDA device played by the host, for tests only. It enforces the documented contracts, and a
// breach of one aborts with its reason.
#pragma once

#include <cuda.h>
#include <cuda_runtime_api.h>

#include <cstddef>
#include <functional>
#include <map>
#include <set>
#include <span>
#include <string>
#include <vector>

namespace emulated {

enum class Order { forward, backward, shuffled, lockstep };

/// The stack that a new context has for each thread, and the threads of a multiprocessor.
inline constexpr std::size_t kFirstStack = 1024, kResidentThreads = 1024;

struct Traffic {
  std::size_t bytes_up = 0, bytes_down = 0;
  /// Of the kernels that are interpreted.
  std::size_t global_bytes = 0, instructions = 0;
  /// Those among the instructions that only fill a register, most of which ptxas removes.
  std::size_t moves = 0;
  /// Those that compute, compare or convert in double precision.
  std::size_t doubles = 0;
  /// Launches after a wait during which no other stream had a kernel to run.
  std::size_t waits = 0;
  /// In lockstep: the instructions that warps have issued.
  std::size_t issued = 0;
  /// And the lanes that carried those out, which leaves out the lanes that a predicate turned off.
  std::size_t used_lanes = 0;
};

struct Device {
  /// NVRTC knows no sm_81, and so makes PTX for it.
  int architecture = 81;
  /// No device is current until one is set, and a device that has been current has a context.
  int count = 1;
  static inline thread_local int current = -1;
  std::set<int> contexts;
  /// It runs no kernel and copies nothing.
  bool does_nothing = false;
  /// Is shown each copy to the host as it is queued. What it returns is called once that arrives.
  std::function<std::function<void()>(char* to, std::size_t size)> on_download;
  /// Is shown each kernel as it is queued. What it returns, if anything, runs in its place.
  std::function<std::function<void()>(const std::string& kernel, const void* argument)> on_launch;
  /// Is offered each kernel when its turn comes, and returns true where it has done that work.
  std::function<bool(const std::string& kernel, const void* argument)> stand_in;
  /// As on a T4.
  int double_penalty = 32;
  std::size_t shared_bytes = 64 << 10;
  std::size_t memory = std::size_t{1} << 30;
  /// What cuMemGetInfo claims beyond what is really free.
  std::size_t overstated = 0;
  int multiprocessors = 1;
  int driver_version = CUDA_VERSION;
  /// The stack that each kernel is said to need, and that which is reserved for every thread.
  std::size_t kernel_stack = 0, stack = kFirstStack;
  Order order = Order::shuffled;
  /// The call with this name fails, once, after succeeding this often.
  std::string failing_call;
  int failing_after = 0;
  /// So long cuInit takes, and each launch.
  int opening_milliseconds = 0, launch_milliseconds = 0;

  std::map<std::string, int> calls;
  /// By the kernel's name. Each launch has one.
  std::map<std::string, int> lookups;
  Traffic traffic;
  std::function<void(std::string&)> edit_ptx;
};

/// $SUPERLIN_EMULATED sets some members at first, as in "multiprocessors=132,failing_call=cuInit".
Device& device();
/// Allocations, streams, events, handles and libraries that have not been released.
int& live_resources();

/// The driver makes no context current by itself.
void need_context();
inline char* pointer_at(CUdeviceptr address) {
  return reinterpret_cast<char*>(address);  // NOLINT(performance-no-int-to-ptr)
}
/// Counts the call, and says whether it is the one to fail.
bool fails(const char* call);
inline CUresult outcome_of(const char* call) {
  return fails(call) ? CUDA_ERROR_UNKNOWN : CUDA_SUCCESS;
}
[[noreturn]] void breach(const char* contract);
inline void require(bool condition, const char* contract) {
  if (!condition) breach(contract);
}
/// The whole range must lie within one allocation on the device.
void require_device(const void* begin, std::size_t bytes, const char* what);
/// False where the memory has no room for it.
bool reserve_stack(std::size_t bytes);
bool is_device(const void* pointer);
bool is_pinned(const void* begin, std::size_t bytes);
/// The last that begins at or before this address.
std::span<const char> allocation_at(const char* address);
void require_stream(cudaStream_t stream);
void queue_kernel(cudaStream_t stream, std::function<void()> work);
/// Runs what is queued, in one stream or in all.
void catch_up(cudaStream_t stream);
void catch_up();

/// Device memory can be touched only while one of these exists; otherwise an access faults.
struct Access {
  Access();
  Access(const Access&) : Access() {}
  Access& operator=(const Access&) = delete;
  ~Access();
};

bool is_valid(dim3 grid, dim3 block);
std::vector<unsigned> in_device_order(unsigned count);

}  // namespace emulated
