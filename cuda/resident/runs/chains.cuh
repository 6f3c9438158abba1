// A thread for each of a fit's Metropolis chains, and a warp that steers them. The source before
// this defines `is_feasible(x)`.
#pragma once

#include "core/draws/sampler.hpp"
#include "cuda/resident/observations.cuh"

namespace superlin::gpu {

extern "C" __global__ void __launch_bounds__(kSolvingThreads, 1) sample(SUPERLIN_ARGUMENTS a) {
  Fixed::Fits::stage_shared(a);
  Fixed::Fits fits(a, blockIdx.x * kSolvingThreads + threadIdx.x);
  const unsigned begun = nanoseconds_now();
  // It is false until the first stride is taken, or a run might never end.
  bool is_late = false;
  for_each_of(a.chains.count * core::kChains, [&](unsigned k) {
    const unsigned run = k / core::kChains;
    const core::Sampler& sampler = a.chains.samplers[run];
    const core::ChainOrder& order = sampler.order;
    int taken = a.chains.steps_taken[k];
    if (is_late || sampler.is_complete || taken >= order.steps) return;
    const Size row = a.chains.rows[run];
    fits.take_in(row);
    if (Fixed::stages_own) FitData(a, row).take_in<core::Alone>();
    const auto cost = [&](const double* x) {
      double frame[Fixed::n + Fixed::constants + Fixed::outputs] = {};
#pragma unroll
      for (int i = 0; i < Fixed::n; ++i) frame[i] = x[i];
      if (fits.has_given_up() || !is_feasible(frame)) return core::not_a_number();
      fits.evaluate(row, frame);
      return frame[Fixed::n + Fixed::constants];
    };
    double cells[core::chain_cells(Fixed::n)];
    core::Chain<double, core::ScalarMath> chain(order, k % core::kChains, cells);
    SUPERLIN_KEEP_LOOP
    while (taken < order.steps && !is_late) {
      const int end = min(taken + a.chains.stride, order.steps);
      chain.run(taken, end, cost);
      taken = fits.has_given_up() ? order.steps : end;
      is_late = nanoseconds_now() - begun > a.nanoseconds;
    }
    a.chains.steps_taken[k] = taken;
    if (fits.has_given_up()) a.chains.is_given_up[run] = 1;
  });
}

/// It follows each launch of `sample`, and advances the samplers whose chains have all ended a run.
extern "C" __global__ void __launch_bounds__(kWarp) steer(SUPERLIN_ARGUMENTS a) {
  const unsigned run = blockIdx.x;
  core::Sampler sampler = a.chains.samplers[run];
  if (sampler.is_complete) return;
  int* taken = a.chains.steps_taken + Size{run} * core::kChains;
  if (a.chains.is_given_up[run] != 0) {
    sampler.is_complete = true;
  } else if (Warp::every(taken[Warp::lane() % core::kChains] >= sampler.order.steps)) {
    sampler.advance<Warp>();
    Warp::each(core::kChains, [&](int chain) { taken[chain] = 0; });
  }
  Warp::once([&] {
    a.chains.samplers[run] = sampler;
    if (!sampler.is_complete) atomicAdd(a.chains.unfinished, 1U);
  });
}

}  // namespace superlin::gpu
