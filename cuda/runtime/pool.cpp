#include "cuda/runtime/pool.hpp"

#include <algorithm>
#include <mutex>
#include <vector>

#include "cuda/runtime/device.hpp"

namespace superlin::gpu {
namespace {

/// Memory serves a request of down to this share of its size.
constexpr std::size_t kMostOversize = 4;

struct Idle {
  GiveBack facts;
  void* resource;
};

struct Pool {
  std::mutex mutex;
  /// Oldest first.
  std::vector<Idle> idle;
};

/// It is never destroyed, as the driver may be gone by then.
Pool& pool() {
  static Pool& kept = *new Pool;
  return kept;
}

void* create(Resource kind, std::size_t bytes) {
  CUstream stream = nullptr;
  CUevent event = nullptr;
  switch (kind) {
    case Resource::device_memory:
      return allocate_on_device(bytes);
    case Resource::pinned_memory:
      return allocate_pinned(bytes);
    case Resource::stream:
      SUPERLIN_DRIVER(cuStreamCreate(&stream, CU_STREAM_NON_BLOCKING));
      return stream;
    default:
      SUPERLIN_DRIVER(cuEventCreate(&event, CU_EVENT_BLOCKING_SYNC | CU_EVENT_DISABLE_TIMING));
      return event;
  }
}

/// A failure is dropped: nothing could be done about it.
void destroy(const Idle& idle) try {
  const DeviceScope scope(idle.facts.device);
  switch (idle.facts.kind) {
    case Resource::device_memory:
      free_on_device(idle.resource);
      break;
    case Resource::pinned_memory:
      free_pinned(idle.resource);
      break;
    case Resource::stream:
      driver().cuStreamDestroy(static_cast<CUstream>(idle.resource));
      break;
    case Resource::event:
      driver().cuEventDestroy(static_cast<CUevent>(idle.resource));
  }
} catch (const DeviceError&) {
  return;
}

void trim(std::vector<Idle>& idle, Resource kind, std::size_t most_bytes) {
  std::size_t kept = 0;
  for (std::size_t k = idle.size(); k-- > 0;) {
    if (idle[k].facts.kind != kind || (kept += idle[k].facts.bytes) <= most_bytes) continue;
    destroy(idle[k]);
    idle.erase(idle.begin() + static_cast<std::ptrdiff_t>(k));
  }
}

}  // namespace

void GiveBack::operator()(void* resource) const {
  if (kind == Resource::stream &&
      driver().cuStreamSynchronize(static_cast<CUstream>(resource)) != CUDA_SUCCESS)
    return destroy({*this, resource});
  const std::scoped_lock lock(pool().mutex);
  pool().idle.push_back({*this, resource});
  if (kind == Resource::device_memory) trim(pool().idle, kind, kMostIdleDeviceBytes);
  if (kind == Resource::pinned_memory) trim(pool().idle, kind, kMostIdlePinnedBytes);
}

Lent<void> lend(Resource kind, std::size_t bytes) {
  int device = 0;
  SUPERLIN_DRIVER(cuCtxGetDevice(&device));
  {
    const std::scoped_lock lock(pool().mutex);
    std::vector<Idle>& idle = pool().idle;
    const auto waste = [&](const Idle& one) {
      const auto [its_kind, its_device, its_bytes] = one.facts;
      const bool serves = its_kind == kind && its_device == device && its_bytes >= bytes &&
                          its_bytes <= kMostOversize * bytes;
      return serves ? its_bytes - bytes : SIZE_MAX;
    };
    if (const auto best = std::ranges::min_element(idle, {}, waste);
        best != idle.end() && waste(*best) != SIZE_MAX) {
      Lent<void> lent(best->resource, best->facts);
      idle.erase(best);
      return lent;
    }
  }
  try {
    return {create(kind, bytes), {kind, device, bytes}};
  } catch (const OutOfMemory&) {
    release_idle();
    return {create(kind, bytes), {kind, device, bytes}};
  }
}

std::size_t available_device_memory() {
  int device = 0;
  std::size_t free = 0, total = 0;
  SUPERLIN_DRIVER(cuCtxGetDevice(&device));
  SUPERLIN_DRIVER(cuMemGetInfo(&free, &total));
  const std::scoped_lock lock(pool().mutex);
  for (const Idle& idle : pool().idle) {
    if (idle.facts.kind == Resource::device_memory && idle.facts.device == device)
      free += idle.facts.bytes;
  }
  return free;
}

void release_idle() {
  const std::scoped_lock lock(pool().mutex);
  for (const Idle& idle : pool().idle) destroy(idle);
  pool().idle.clear();
}

}  // namespace superlin::gpu
