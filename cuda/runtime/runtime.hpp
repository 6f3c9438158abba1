// Checked calls into CUDA and its libraries, and owners for what they hand out.
#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <string>
#include <type_traits>

#include "cuda/runtime/driver.hpp"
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

inline void check(CUresult status, const char* call) {
  if (status == CUDA_SUCCESS) return;
  const char* name = nullptr;
  driver().cuGetErrorName(status, &name);
  fail(call, name != nullptr ? name : std::to_string(status), status == CUDA_ERROR_OUT_OF_MEMORY);
}

#define SUPERLIN_CHECK(call) check(call, #call)
#define SUPERLIN_DRIVER(call) check(driver().call, #call)

inline void* allocate_on_device(std::size_t bytes) {
  CUdeviceptr address = 0;
  if (bytes > 0) SUPERLIN_DRIVER(cuMemAlloc(&address, bytes));
  return reinterpret_cast<void*>(address);  // NOLINT(performance-no-int-to-ptr)
}
inline void* allocate_pinned(std::size_t bytes) {
  void* memory = nullptr;
  if (bytes > 0) SUPERLIN_DRIVER(cuMemAllocHost(&memory, bytes));
  return memory;
}
inline void free_on_device(void* memory) { driver().cuMemFree(address_of(memory)); }
inline void free_pinned(void* memory) { driver().cuMemFreeHost(memory); }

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
using DeviceArray = Owned<T*, free_on_device>;
template <class T>
using PinnedArray = Owned<T*, free_pinned>;

template <class T>
DeviceArray<T> device_array(std::size_t count) {
  return DeviceArray<T>(static_cast<T*>(allocate_on_device(count * sizeof(T))));
}

template <class T>
PinnedArray<T> pinned_array(std::size_t count) {
  return PinnedArray<T>(static_cast<T*>(allocate_pinned(count * sizeof(T))));
}

/// A copy to the host has arrived only after wait(), or that of a later Event.
class Stream {
 public:
  operator CUstream() const { return stream_.get(); }
  void wait() const { SUPERLIN_DRIVER(cuStreamSynchronize(*this)); }
  /// The same for work that takes long, during which the host's thread leaves its core to others.
  void sleep() const {
    if (!event_) event_ = lend_as<CUevent_st>(Resource::event);
    SUPERLIN_DRIVER(cuEventRecord(event_.get(), *this));
    SUPERLIN_DRIVER(cuEventSynchronize(event_.get()));
  }

  template <class T>
  void upload(T* device, const T* host, std::size_t count) const {
    copy(device, host, count * sizeof(T));
  }
  template <class T>
  void download(T* pinned, const T* device, std::size_t count) const {
    copy(pinned, device, count * sizeof(T));
  }
  void fill(void* device, int byte, std::size_t bytes) const {
    if (bytes > 0) SUPERLIN_DRIVER(cuMemsetD8Async(address_of(device), byte, bytes, *this));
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
  void copy(void* to, const void* from, std::size_t bytes) const {
    if (bytes > 0) SUPERLIN_DRIVER(cuMemcpyAsync(address_of(to), address_of(from), bytes, *this));
  }

  mutable Lent<CUevent_st> event_;
  Lent<CUstream_st> stream_ = lend_as<CUstream_st>(Resource::stream);
};

/// A point in a stream. The host sleeps while it waits for one.
class Event {
 public:
  void record(const Stream& stream) const { SUPERLIN_DRIVER(cuEventRecord(event_.get(), stream)); }
  void wait() const { SUPERLIN_DRIVER(cuEventSynchronize(event_.get())); }

 private:
  Lent<CUevent_st> event_ = lend_as<CUevent_st>(Resource::event);
};

inline constexpr unsigned kBlockSize = 128, kWarpSize = 32;
inline unsigned blocks_for(long long threads) {
  return static_cast<unsigned>((threads + kBlockSize - 1) / kBlockSize);
}

}  // namespace superlin::gpu
