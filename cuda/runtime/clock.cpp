#include "cuda/runtime/clock.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <fstream>

namespace superlin::gpu {
namespace {

constexpr unsigned kSliceMicroseconds = 50'000;
/// The device's clock has 32 bits of nanoseconds.
constexpr long kLongestSliceMicroseconds = 1'000'000;

/// Of the work that `queue()` adds to a stream, which has ended on return.
std::chrono::duration<double> duration_of(CUstream stream, const std::function<void()>& queue) {
  SUPERLIN_DRIVER(cuStreamSynchronize(stream));
  const auto begin = std::chrono::steady_clock::now();
  queue();
  SUPERLIN_DRIVER(cuStreamSynchronize(stream));
  return std::chrono::steady_clock::now() - begin;
}

}  // namespace

unsigned slice_nanoseconds() {
  const char* given = secure_getenv("SUPERLIN_GPU_SLICE");
  if (given == nullptr) return 1000 * kSliceMicroseconds;
  char* end = nullptr;
  const long microseconds = std::strtol(given, &end, 10);
  if (*end != '\0' || microseconds < 1 || microseconds > kLongestSliceMicroseconds)
    throw DeviceError(fmt::format("SUPERLIN_GPU_SLICE must be from 1 to {} microseconds",
                                  kLongestSliceMicroseconds));
  return 1000 * static_cast<unsigned>(microseconds);
}

void log_launch(const char* name, unsigned blocks, CUstream stream,
                const std::function<void()>& queue) {
  const char* file = secure_getenv("SUPERLIN_GPU_LOG");
  if (file == nullptr) return queue();
  const double seconds = duration_of(stream, queue).count();
  std::ofstream log(file, std::ios::app);
  if (!(log << fmt::format("{} {} {:.9f}\n", name, blocks, seconds) << std::flush))
    throw DeviceError(fmt::format("SUPERLIN_GPU_LOG: {} cannot be written", file));
}

bool Pacer::run(int problems, const Stream& stream, const std::function<bool()>& go_on,
                const std::function<void(int, int)>& launch) {
  const std::chrono::nanoseconds slice(nanoseconds_);
  int first = 0;
  while (problems - first > piece_) {
    const auto took = duration_of(stream, [&] { launch(first, piece_); });
    first += piece_;
    if (2 * took < slice) piece_ *= 2;
    if (took > 2 * slice) piece_ = std::max(piece_ / 2, fewest_);
    if (!go_on()) return false;
  }
  // The caller waits for the last piece, so that a round of one piece has no wait of its own.
  launch(first, problems - first);
  return true;
}

}  // namespace superlin::gpu
