// Checked calls into CUDA and its libraries, and owners for what they hand out.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <string>
#include <type_traits>

#include "cuda/runtime/pool.hpp"
#include "superlin/error.hpp"

namespace superlin::gpu {

/// Before a chunk has begun, a smaller one may still fit.
class OutOfMemory : public DeviceError {
 public:
  using DeviceError::DeviceError;
};

[[noreturn]] inline void fail(const char* call, const std::string& status, bool out_of_memory) {
  const std::string text = call, message = text.substr(0, text.find('(')) + " returned " + status;
  if (out_of_memory) throw OutOfMemory(message);
  throw DeviceError(message);
}

inline void check(cudaError_t status, const char* call) {
  if (status == cudaSuccess) return;
  cudaGetLastError();  // Or the next launch would report it again.
  fail(call, cudaGetErrorName(status), status == cudaErrorMemoryAllocation);
}

#define SUPERLIN_CHECK(call) check(call, #call)

/// A failure to release is dropped: nothing could be done about it.
template <auto kRelease>
struct Releaser {
  template <class T>
  void operator()(T* resource) const {
    kRelease(resource);
  }
};

template <class Handle, auto kRelease>
using Owned = std::unique_ptr<std::remove_pointer_t<Handle>, Releaser<kRelease>>;

template <class T>
using DeviceArray = Owned<T*, cudaFree>;
template <class T>
using PinnedArray = Owned<T*, cudaFreeHost>;

template <class T>
DeviceArray<T> device_array(std::size_t count) {
  void* memory = nullptr;
  if (count > 0) SUPERLIN_CHECK(cudaMalloc(&memory, count * sizeof(T)));
  return DeviceArray<T>(static_cast<T*>(memory));
}

template <class T>
PinnedArray<T> pinned_array(std::size_t count) {
  void* memory = nullptr;
  if (count > 0) SUPERLIN_CHECK(cudaMallocHost(&memory, count * sizeof(T)));
  return PinnedArray<T>(static_cast<T*>(memory));
}

/// A copy to the host has arrived only after wait(), or that of a later Event.
class Stream {
 public:
  operator cudaStream_t() const { return stream_.get(); }
  void wait() const { SUPERLIN_CHECK(cudaStreamSynchronize(*this)); }

  template <class T>
  void upload(T* device, const T* host, std::size_t count) const {
    if (count > 0)
      SUPERLIN_CHECK(
          cudaMemcpyAsync(device, host, count * sizeof(T), cudaMemcpyHostToDevice, *this));
  }
  template <class T>
  void download(T* pinned, const T* device, std::size_t count) const {
    if (count > 0)
      SUPERLIN_CHECK(
          cudaMemcpyAsync(pinned, device, count * sizeof(T), cudaMemcpyDeviceToHost, *this));
  }
  void fill(void* device, int byte, std::size_t bytes) const {
    if (bytes > 0) SUPERLIN_CHECK(cudaMemsetAsync(device, byte, bytes, *this));
  }
  void zero(void* device, std::size_t bytes) const { fill(device, 0, bytes); }
  template <class Container>
  auto copy_of(const Container& host) const {
    auto device = device_array<typename Container::value_type>(host.size());
    upload(device.get(), host.data(), host.size());
    wait();
    return device;
  }

 private:
  Lent<CUstream_st> stream_ = lend_as<CUstream_st>(Resource::stream);
};

/// A point in a stream. The host sleeps while it waits for one.
class Event {
 public:
  void record(const Stream& stream) const { SUPERLIN_CHECK(cudaEventRecord(event_.get(), stream)); }
  void wait() const { SUPERLIN_CHECK(cudaEventSynchronize(event_.get())); }

 private:
  Lent<CUevent_st> event_ = lend_as<CUevent_st>(Resource::event);
};

inline constexpr unsigned kBlockSize = 128, kWarpSize = 32;
inline unsigned blocks_for(long long threads) {
  return static_cast<unsigned>((threads + kBlockSize - 1) / kBlockSize);
}

}  // namespace superlin::gpu
