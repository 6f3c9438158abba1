// What stays open on the devices between batches: memory, pinned memory, streams and events.
// Pinning a batch's buffers would take longer than solving it.
#pragma once

#include <cstddef>
#include <memory>

namespace superlin::gpu {

enum class Resource { device_memory, pinned_memory, stream, event };

/// Idle memory beyond these is freed, oldest first. Each is for all devices together.
inline constexpr std::size_t kMostIdleDeviceBytes = std::size_t{1} << 30,
                             kMostIdlePinnedBytes = 256 << 20;

struct GiveBack {
  Resource kind = Resource::device_memory;
  int device = 0;
  std::size_t bytes = 0;
  /// No work that uses memory may still be queued. A stream is waited for.
  void operator()(void* resource) const;
};

template <class T>
using Lent = std::unique_ptr<T, GiveBack>;

/// One of the current device's: an idle one, if there is one of about that size, or else a new one.
Lent<void> lend(Resource kind, std::size_t bytes);

template <class T>
Lent<T> lend_as(Resource kind, std::size_t bytes = 0) {
  Lent<void> lent = lend(kind, bytes);
  return {static_cast<T*>(lent.release()), lent.get_deleter()};
}

/// The bytes of the current device's memory that are free, or idle here.
std::size_t available_device_memory();

/// Frees all that is idle.
void release_idle();

}  // namespace superlin::gpu
