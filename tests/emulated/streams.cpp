// Streams, events and copies. Work runs as late as the contracts allow: only when it is waited for.
#include <algorithm>
#include <cstring>
#include <deque>
#include <set>
#include <utility>

#include "emulated/device.hpp"

using namespace emulated;

struct CUstream_st {
  struct Work {
    std::function<void()> run;
    bool is_kernel;
  };
  std::deque<Work> queue;
  std::size_t ended = 0;
};

struct CUevent_st {
  cudaStream_t stream = nullptr;
  std::size_t position = 0;
};

namespace emulated {
namespace {

std::set<cudaStream_t> streams;
/// Whether the host has waited, while no other stream had a kernel to run meanwhile.
bool stands_idle = false;

void run_until(cudaStream_t stream, std::size_t position) {
  if (stream->ended >= position) return;
  const Access access;
  for (; stream->ended < position; ++stream->ended, stream->queue.pop_front())
    stream->queue.front().run();
}

/// A failure loses what was queued.
cudaError_t wait(const char* call, cudaStream_t stream, std::size_t position) {
  require_stream(stream);
  if (fails(call)) {
    stream->ended += std::exchange(stream->queue, {}).size();
    return cudaErrorLaunchTimeout;
  }
  run_until(stream, position);
  stands_idle =
      stands_idle || std::ranges::none_of(streams, [&](cudaStream_t other) {
        return other != stream && std::ranges::any_of(other->queue, &CUstream_st::Work::is_kernel);
      });
  return cudaSuccess;
}

void queue(cudaStream_t stream, std::function<void()> work) {
  require_stream(stream);
  if (!device().does_nothing) stream->queue.push_back({std::move(work), false});
}

}  // namespace

void require_stream(cudaStream_t stream) {
  require(streams.contains(stream), "work must go to a stream that was created");
}

void queue_kernel(cudaStream_t stream, std::function<void()> work) {
  queue(stream, std::move(work));
  if (device().does_nothing) return;
  stream->queue.back().is_kernel = true;
  if (std::exchange(stands_idle, false)) ++device().traffic.waits;
}

void catch_up(cudaStream_t stream) {
  require_stream(stream);
  run_until(stream, stream->ended + stream->queue.size());
}

void catch_up() {
  for (cudaStream_t stream : streams) catch_up(stream);
}

}  // namespace emulated

cudaError_t cudaMemcpyAsync(void* to, const void* from, std::size_t size, cudaMemcpyKind kind,
                            cudaStream_t stream) {
  if (fails("cudaMemcpyAsync")) return cudaErrorIllegalAddress;
  const bool up = kind == cudaMemcpyHostToDevice;
  require_device(up ? to : from, size, "the device's side of a copy");
  require(up ? !is_device(from) : is_pinned(to, size),
          "a copy must come from the host, or go to pinned memory");
  (up ? device().traffic.bytes_up : device().traffic.bytes_down) += size;
  if (!up && device().answer) device().answer(to, size);
  if (up && !is_pinned(from, size)) {
    queue(stream, [to, bytes = std::string(static_cast<const char*>(from), size)] {
      bytes.copy(static_cast<char*>(to), bytes.size());
    });
  } else {
    queue(stream, [=] { std::memcpy(to, from, size); });
  }
  return cudaSuccess;
}

cudaError_t cudaMemcpy(void* to, const void* from, std::size_t size, cudaMemcpyKind) {
  if (fails("cudaMemcpy")) return cudaErrorIllegalAddress;
  const bool up = is_device(to);
  require_device(up ? to : from, size, "the device's side of a copy");
  (up ? device().traffic.bytes_up : device().traffic.bytes_down) += size;
  const Access access;
  std::memcpy(to, from, size);
  return cudaSuccess;
}

cudaError_t cudaMemsetAsync(void* to, int value, std::size_t size, cudaStream_t stream) {
  if (fails("cudaMemsetAsync")) return cudaErrorIllegalAddress;
  require_device(to, size, "a memset");
  device().traffic.global_bytes += size;
  queue(stream, [=] { std::memset(to, value, size); });
  return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t* stream, unsigned) {
  need_context();
  if (fails("cudaStreamCreateWithFlags")) return cudaErrorUnknown;
  streams.insert(*stream = new CUstream_st);
  ++live_resources();
  return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
  catch_up(stream);
  streams.erase(stream);
  delete stream;
  --live_resources();
  return cudaSuccess;
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
  if (stream == cudaStreamLegacy)
    return fails("cudaStreamSynchronize(legacy)") ? cudaErrorUnknown : cudaSuccess;
  return wait("cudaStreamSynchronize", stream, stream->ended + stream->queue.size());
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t* event, unsigned) {
  if (fails("cudaEventCreateWithFlags")) return cudaErrorUnknown;
  *event = new CUevent_st;
  ++live_resources();
  return cudaSuccess;
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
  delete event;
  --live_resources();
  return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
  if (fails("cudaEventRecord")) return cudaErrorUnknown;
  require_stream(stream);
  *event = {stream, stream->ended + stream->queue.size()};
  return cudaSuccess;
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
  return wait("cudaEventSynchronize", event->stream, event->position);
}
