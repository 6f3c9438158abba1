// A thread for each of a fit's Metropolis chains. The source before this defines `is_feasible(x)`.
#pragma once

#include "core/draws/chain.hpp"
#include "cuda/resident/observations.cuh"

namespace superlin::gpu {

extern "C" __global__ void __launch_bounds__(kSolvingThreads, 1) sample(SUPERLIN_ARGUMENTS a) {
  FitData(a, a.first_row).stage_shared();
  Fixed::Fits fits(a, blockIdx.x * kSolvingThreads + threadIdx.x);
  for_each_of(a.chains.runs * core::kChains, [&](unsigned k) {
    const unsigned run = k / core::kChains;
    const core::ChainOrder& order = a.chains.orders[run];
    if (a.chains.begin >= order.steps) return;
    const Size row = a.chains.rows[run];
    fits.take_in(row);
    if (Fixed::stages_own) FitData(a, row).take_in<core::Alone>();
    const auto cost = [&](const double* x) {
      double frame[Fixed::n + Fixed::constants + Fixed::outputs] = {};
#pragma unroll
      for (int i = 0; i < Fixed::n; ++i) frame[i] = x[i];
      if (fits.has_given_up() || !is_feasible(frame)) return core::not_a_number();
      evaluate_terms(+frame, a.term_cells, a.term_constants, fits.points(row, frame), 0);
      return frame[Fixed::n + Fixed::constants];
    };
    double cells[core::chain_cells(Fixed::n)];
    core::Chain<double, core::ScalarMath>(order, k % core::kChains, cells)
        .run(a.chains.begin, min(a.chains.end, order.steps), cost);
    if (fits.has_given_up()) a.chains.is_given_up[run] = 1;
  });
}

}  // namespace superlin::gpu
