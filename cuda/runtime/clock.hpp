// How long a launch may last, and a log of how long each did.
#pragma once

#include <functional>

#include "cuda/runtime/runtime.hpp"

namespace superlin::gpu {

/// After this long a launch ends as soon as it can, so that Ctrl-C works and no watchdog fires.
/// $SUPERLIN_GPU_SLICE may give another time, in microseconds.
unsigned slice_nanoseconds();

/// Calls `queue()`, which launches kernels in the stream. Where $SUPERLIN_GPU_LOG names a file,
/// they run alone, and the file gains a line: this name, the blocks, and the seconds that they
/// took.
void log_launch(const char* name, unsigned blocks, CUstream stream,
                const std::function<void()>& queue);

/// For a kernel that cannot stop by itself. It cuts the kernel's problems into pieces that each
/// last about a slice, by the host's clock.
class Pacer {
 public:
  /// A piece of fewer problems than `fewest` would end no sooner.
  explicit Pacer(int fewest) : fewest_(fewest), piece_(fewest) {}

  /// Calls `launch(first, count)` for each piece. Between two it waits for the stream, and returns
  /// false if the run is not to `go_on`.
  bool run(int problems, const Stream& stream, const std::function<bool()>& go_on,
           const std::function<void(int, int)>& launch);

 private:
  int fewest_, piece_;
  unsigned nanoseconds_ = slice_nanoseconds();
};

}  // namespace superlin::gpu
