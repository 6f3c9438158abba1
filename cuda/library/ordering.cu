// Compacting and ranking with Thrust, without allocating and without waiting for the device.
#include <thrust/execution_policy.h>
#include <thrust/scan.h>
#include <thrust/sort.h>
#include <thrust/system_error.h>

#include "cuda/library/launch.cuh"

namespace superlin::gpu {
namespace {

/// Hands out the scratch memory piece by piece. One serves one algorithm.
struct Arena {
  using value_type = char;
  Scratch left;

  char* allocate(std::ptrdiff_t size) {
    const std::size_t taken = (static_cast<std::size_t>(size) + 255) / 256 * 256;
    if (taken > left.size)
      throw DeviceError("Thrust asked for more scratch memory than was set aside");
    left = {left.bytes + taken, left.size - taken};
    return left.bytes - taken;
  }
  void deallocate(char*, std::size_t) {}
};

template <class Algorithm>
void run(const Chunk& chunk, Scratch scratch, Algorithm algorithm) {
  Arena arena{scratch};
  try {
    algorithm(thrust::cuda::par_nosync(arena).on(chunk.stream));
  } catch (const thrust::system_error& error) {
    throw DeviceError(std::string("Thrust failed: ") + error.what());
  }
}

struct MarkUnfinished {
  int* ranks;
  __device__ void operator()(const DeviceProblem& p, long long k, int) const {
    ranks[k] = !p.in(core::Mode::done) ? 1 : 0;
  }
};

struct KeepUnfinished {
  const int *active, *ranks;
  int last;
  int* remaining;
  Counters* counters;

  __device__ void operator()(const DeviceProblem& p, long long k, int) const {
    if (!p.in(core::Mode::done)) remaining[ranks[k] - 1] = active[k];
    if (k == last) counters->active = ranks[k];
  }
};

struct WriteKey {
  core::Verdict<double>* verdicts;
  int* order;
  double* keys;

  __device__ void operator()(const DeviceProblem& p, long long k, int) const {
    verdicts[k] = p.state;
    verdicts[k].status.set_if(!p.in(core::Mode::done), core::Status::cancelled);
    order[k] = static_cast<int>(k);
    keys[k] = core::lesser(p.state.value, p.tuning.infinity);
  }
};

}  // namespace

// A radix sort needs a second copy of its keys and values, and a little for its histograms.
std::size_t scratch_bytes(std::size_t slots) { return 32 * slots + (4 << 20); }

void compact(const Chunk& chunk, int* remaining, int* ranks, Scratch scratch) {
  launch(chunk, 1, MarkUnfinished{ranks});
  run(chunk, scratch, [&](const auto& policy) {
    thrust::inclusive_scan(policy, ranks, ranks + chunk.count, ranks);
  });
  launch(chunk, 1, KeepUnfinished{chunk.active, ranks, chunk.count - 1, remaining, chunk.counters});
}

void rank(const Chunk& chunk, core::Verdict<double>* verdicts, int* order, double* keys,
          Scratch scratch) {
  launch(chunk, 1, WriteKey{verdicts, order, keys});
  run(chunk, scratch, [&](const auto& policy) {
    thrust::stable_sort_by_key(policy, keys, keys + chunk.count, order);
  });
}

}  // namespace superlin::gpu
