// A CUDA device played by the host, for tests only. It enforces the documented contracts, and a
// breach of one aborts with its reason.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <functional>
#include <map>
#include <string>

namespace emulated {

enum class Order { forward, backward, shuffled };

struct Device {
  std::size_t memory = std::size_t{1} << 30;
  /// What cudaMemGetInfo claims beyond what is really free.
  std::size_t overstated = 0;
  int multiprocessors = 1;
  Order order = Order::shuffled;
  /// The call with this name fails, once, after succeeding this often.
  std::string failing_call;
  int failing_after = 0;

  std::map<std::string, int> calls;
  std::size_t bytes_to_host = 0, bytes_to_device = 0;
};

Device& device();
/// Allocations, streams, handles, programs and libraries that have not been released.
int& live_resources();

/// Counts the call, and says whether it is the one to fail.
bool fails(const char* call);
void require(bool condition, const char* contract);
/// The whole range must lie within one allocation on the device.
void require_device(const void* begin, std::size_t bytes, const char* what);
bool is_device(const void* pointer);
void require_stream(cudaStream_t stream);

/// Device memory can be touched only while one of these exists; otherwise an access faults.
struct Access {
  Access();
  Access(const Access&) : Access() {}
  Access& operator=(const Access&) = delete;
  ~Access();
};

cudaError_t launch(dim3 grid, dim3 block, cudaStream_t stream,
                   const std::function<void(unsigned block, unsigned thread)>& body);

}  // namespace emulated
