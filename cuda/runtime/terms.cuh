// What a program's generated source needs beside its own text. NVRTC compiles it.
#pragma once

#include "core/batch/rows.hpp"

namespace superlin::gpu {

inline constexpr int kWarp = 32;

/// The same bits in every lane, and in every run.
SUPERLIN_SMALL double sum_over_warp(double value) {
#pragma unroll
  for (int distance = kWarp / 2; distance > 0; distance /= 2)
    value += __shfl_xor_sync(~0U, value, distance);
  return value;
}

template <class Frame>
SUPERLIN_SMALL void add_over_warp(Frame frame, int cell, double value, int lane) {
  const double sum = sum_over_warp(value);
  if (lane == 0) frame[cell] += sum;
}

}  // namespace superlin::gpu
