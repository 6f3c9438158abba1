// What a program's generated source needs beside its own text. NVRTC compiles it.
#pragma once

#include "core/batch/rows.hpp"
#include "core/team.hpp"

namespace superlin::gpu {

inline constexpr int kWarp = 32;

/// The lanes of a warp, as the core's team. Its sums have the same bits in every lane and run.
struct Warp {
  static constexpr int size = kWarp;

  static SUPERLIN_SMALL int lane() { return threadIdx.x % kWarp; }
  static SUPERLIN_SMALL core::Steps<kWarp> share(int count) { return {lane(), count}; }
  static SUPERLIN_SMALL void wait() { __syncwarp(); }

  template <class T, class Combine>
  static SUPERLIN_SMALL T combined(T own, Combine combine) {
#pragma unroll
    for (int distance = kWarp / 2; distance > 0; distance /= 2)
      own = combine(own, __shfl_xor_sync(~0U, own, distance));
    return own;
  }
  template <class T>
  static SUPERLIN_SMALL T sum(T own) {
    return combined(own, [](T a, T b) { return a + b; });
  }
  template <class T>
  static SUPERLIN_SMALL T most(T own) {
    return combined(own, [](T a, T b) { return max(a, b); });
  }
  template <class T>
  static SUPERLIN_SMALL T least(T own) {
    return combined(own, [](T a, T b) { return min(a, b); });
  }
  static SUPERLIN_SMALL bool some(bool own) { return __any_sync(~0U, own) != 0; }
  static SUPERLIN_SMALL bool every(bool own) { return !some(!own); }
  template <class T>
  static SUPERLIN_SMALL T leading(T own) {
    return __shfl_sync(~0U, own, 0);
  }

  template <class Work>
  static SUPERLIN_SMALL void once(Work work) {
    wait();
    if (lane() == 0) work();
    wait();
  }
  template <class Work>
  static SUPERLIN_SMALL void each(int count, Work work) {
    wait();
    SUPERLIN_KEEP_LOOP
    for (const int i : share(count)) work(i);
    wait();
  }
};

SUPERLIN_SMALL unsigned nanoseconds_now() {
  unsigned now = 0;
  asm volatile("mov.u32 %0, %%globaltimer_lo;" : "=r"(now));
  return now;
}

template <class Frame, class Real>
SUPERLIN_SMALL void add_over_warp(Frame frame, int cell, Real value, int lane) {
  const Real sum = Warp::sum(value);
  if (lane == 0) frame[cell] += sum;
}

}  // namespace superlin::gpu
