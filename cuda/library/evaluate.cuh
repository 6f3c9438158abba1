// The library path's evaluation, which NVRTC compiles after a program's source and `kLanes`.
#pragma once

#include "cuda/library/evaluate_arguments.hpp"

namespace superlin::gpu {

/// Observations that the host has already made usable.
struct PackedData {
  core::Strided<const double> numbers;
  int count;

  SUPERLIN_SMALL int rows() const { return count; }
  template <class Real, int kColumns>
  SUPERLIN_SMALL bool load(int row, Real (&columns)[kColumns]) const {
#pragma unroll
    for (int c = 0; c < kColumns; ++c) columns[c] = numbers[1LL * row * kColumns + c];
    return true;
  }
};

extern "C" __global__ void __launch_bounds__(128, 1) evaluate(const EvaluateArguments a) {
  const long long k = (1LL * blockIdx.x * blockDim.x + threadIdx.x) / kLanes;
  if (k >= a.count) return;
  const long long slot = a.active[k];
  const PackedData data{{a.observations + slot, a.stride},
                        static_cast<int>(a.observation_counts[slot])};
  evaluate_terms(core::Strided<double>{a.frame + slot, a.stride}, a.cells, a.constants, data,
                 threadIdx.x % kLanes);
}

}  // namespace superlin::gpu
