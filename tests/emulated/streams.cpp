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
  CUstream stream = nullptr;
  std::size_t position = 0;
};

namespace emulated {
namespace {

std::set<CUstream> streams;
/// Whether the host has waited, while no other stream had a kernel to run meanwhile.
bool stands_idle = false;

void run_until(CUstream stream, std::size_t position) {
  if (stream->ended >= position) return;
  const Access access;
  for (; stream->ended < position; ++stream->ended, stream->queue.pop_front())
    stream->queue.front().run();
}

/// A failure loses what was queued.
CUresult wait(const char* call, CUstream stream, std::size_t position) {
  require_stream(stream);
  if (fails(call)) {
    stream->ended += std::exchange(stream->queue, {}).size();
    return CUDA_ERROR_LAUNCH_TIMEOUT;
  }
  run_until(stream, position);
  stands_idle =
      stands_idle || std::ranges::none_of(streams, [&](CUstream other) {
        return other != stream && std::ranges::any_of(other->queue, &CUstream_st::Work::is_kernel);
      });
  return CUDA_SUCCESS;
}

void queue(CUstream stream, std::function<void()> work) {
  require_stream(stream);
  if (!device().does_nothing) stream->queue.push_back({std::move(work), false});
}

}  // namespace

void require_stream(CUstream stream) {
  require(streams.contains(stream), "work must go to a stream that was created");
}

void queue_kernel(CUstream stream, std::function<void()> work) {
  queue(stream, std::move(work));
  if (device().does_nothing) return;
  stream->queue.back().is_kernel = true;
  if (std::exchange(stands_idle, false)) ++device().traffic.waits;
}

void catch_up(CUstream stream) {
  require_stream(stream);
  run_until(stream, stream->ended + stream->queue.size());
}

void catch_up() {
  for (CUstream stream : streams) catch_up(stream);
}

}  // namespace emulated

CUresult cuMemcpyAsync(CUdeviceptr target, CUdeviceptr source, std::size_t size, CUstream stream) {
  char *to = pointer_at(target), *from = pointer_at(source);
  if (fails("cuMemcpyAsync")) return CUDA_ERROR_ILLEGAL_ADDRESS;
  const bool up = is_device(to);
  require_device(up ? to : from, size, "the device's side of a copy");
  require(up ? !is_device(from) : is_pinned(to, size),
          "a copy must come from the host, or go to pinned memory");
  (up ? device().traffic.bytes_up : device().traffic.bytes_down) += size;
  if (up && !is_pinned(from, size)) {
    queue(stream, [to, bytes = std::string(from, size)] { bytes.copy(to, bytes.size()); });
  } else {
    queue(stream, [=] { std::memcpy(to, from, size); });
  }
  if (up || !device().on_download) return CUDA_SUCCESS;
  if (const auto arrived = device().on_download(to, size)) queue(stream, arrived);
  return CUDA_SUCCESS;
}

CUresult cuMemcpy(CUdeviceptr target, CUdeviceptr source, std::size_t size) {
  char *to = pointer_at(target), *from = pointer_at(source);
  if (fails("cuMemcpy")) return CUDA_ERROR_ILLEGAL_ADDRESS;
  const bool up = is_device(to);
  require_device(up ? to : from, size, "the device's side of a copy");
  (up ? device().traffic.bytes_up : device().traffic.bytes_down) += size;
  const Access access;
  std::memcpy(to, from, size);
  return CUDA_SUCCESS;
}

CUresult cuMemsetD8Async(CUdeviceptr target, unsigned char value, std::size_t size,
                         CUstream stream) {
  char* to = pointer_at(target);
  if (fails("cuMemsetD8Async")) return CUDA_ERROR_ILLEGAL_ADDRESS;
  require_device(to, size, "a memset");
  device().traffic.global_bytes += size;
  queue(stream, [=] { std::memset(to, value, size); });
  return CUDA_SUCCESS;
}

CUresult cuStreamCreate(CUstream* stream, unsigned) {
  need_context();
  if (fails("cuStreamCreate")) return CUDA_ERROR_UNKNOWN;
  streams.insert(*stream = new CUstream_st);
  ++live_resources();
  return CUDA_SUCCESS;
}

CUresult cuStreamDestroy(CUstream stream) {
  catch_up(stream);
  streams.erase(stream);
  delete stream;
  --live_resources();
  return CUDA_SUCCESS;
}

CUresult cuStreamSynchronize(CUstream stream) {
  if (stream == CU_STREAM_LEGACY)
    return fails("cuStreamSynchronize(legacy)") ? CUDA_ERROR_UNKNOWN : CUDA_SUCCESS;
  return wait("cuStreamSynchronize", stream, stream->ended + stream->queue.size());
}

CUresult cuEventCreate(CUevent* event, unsigned) {
  if (fails("cuEventCreate")) return CUDA_ERROR_UNKNOWN;
  *event = new CUevent_st;
  ++live_resources();
  return CUDA_SUCCESS;
}

CUresult cuEventDestroy(CUevent event) {
  delete event;
  --live_resources();
  return CUDA_SUCCESS;
}

CUresult cuEventRecord(CUevent event, CUstream stream) {
  if (fails("cuEventRecord")) return CUDA_ERROR_UNKNOWN;
  require_stream(stream);
  *event = {stream, stream->ended + stream->queue.size()};
  return CUDA_SUCCESS;
}

CUresult cuEventSynchronize(CUevent event) {
  return wait("cuEventSynchronize", event->stream, event->position);
}
