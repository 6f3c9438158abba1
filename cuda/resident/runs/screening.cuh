// A thread for each candidate start of a fit, and then one for each fit, which keeps the lowest.
// The source before this defines `FixedLinear`.
#pragma once

#include "core/batch/screening.hpp"
#include "cuda/resident/observations.cuh"

namespace superlin::gpu {

extern "C" __global__ void __launch_bounds__(kSolvingThreads, 1) screen(SUPERLIN_ARGUMENTS a) {
  constexpr int kValue = FixedLinear::n + Fixed::n;
  Fixed::Fits::stage_shared(a);
  const ScreeningArguments& s = a.screening;
  const unsigned k = s.first + blockIdx.x * kSolvingThreads + threadIdx.x;
  if (k >= s.end) return;
  const Size row = s.rows[k / static_cast<unsigned>(s.plan->count)];
  if (Fixed::stages_own) FitData(a, row).take_in<core::Alone>();
  double frame[kValue + Fixed::outputs] = {},
                        work[core::LinearShape::work_cells(FixedLinear::n) + 1];
  double* const x = frame + FixedLinear::n;
#pragma unroll
  for (int i = 0; i < Fixed::n; ++i) x[i] = s.candidates[Size{k} * Fixed::n + i];
  PlainFits(a, 0).evaluate(row, frame);
  s.costs[k] = core::solve_for_linear(FixedLinear{}, frame[kValue], frame + FixedLinear::gradient,
                                      a.plan.box.lower[row], a.plan.box.upper[row], x, work);
#pragma unroll
  for (int i = 0; i < Fixed::n; ++i) s.candidates[Size{k} * Fixed::n + i] = x[i];
}

SUPERLIN_KERNEL keep_lowest(SUPERLIN_ARGUMENTS a) {
  const ScreeningArguments& s = a.screening;
  for_each_of(a.rows, [&](unsigned fit) {
    s.plan->keep_all(Fixed::n, fit, s.costs, s.candidates, s.kept);
  });
}

}  // namespace superlin::gpu
