// A thread for each problem, which it keeps in its registers.
#pragma once

#include "cuda/resident/place.cuh"

namespace superlin::gpu {

struct ThreadModel {
  using Algebra = core::OwnAlgebra;
  using Problem = PlacedProblem<core::Alone>;

  const Arguments& a;
  Fixed::Fits fits;

  SUPERLIN_SMALL unsigned take_in(Size row) {
    fits.take_in(row);
    return FitData(a, row).take_in<core::Alone>();
  }
  SUPERLIN_SMALL bool has_given_up() const { return fits.has_given_up(); }

  template <bool kIsRough = Fixed::is_rough>
  SUPERLIN_SMALL void evaluate(Size row, const Problem& p) {
    if constexpr (kIsRough) {
      if (a.checks == nullptr) return evaluate_in<float>(row, p);
    }
    evaluate_in<Real>(row, p);
  }

  /// It has a frame of its own, so that terms whose cells come from a table take only that out of
  /// registers.
  template <class T>
  SUPERLIN_SMALL void evaluate_in(Size row, const Problem& p) {
    constexpr int kInputs = kLayout.trial_value - kLayout.trial, kSize = kInputs + Fixed::outputs;
    T frame[kSize];
    SUPERLIN_UNROLL
    for (int cell = 0; cell < kSize; ++cell) frame[cell] = cell < kInputs ? p.trial(cell) : 0;
    fits.evaluate(row, +frame);
    SUPERLIN_UNROLL
    for (int cell = kInputs; cell < kSize; ++cell) p.trial(cell) = frame[cell];
  }

  /// Tells the compiler that scratch cells need no registers between two rounds.
  static SUPERLIN_SMALL void forget_scratch(const Problem& p) {
    SUPERLIN_UNROLL
    for (int cell = 0; cell < kLayout.cells; ++cell) {
      if (p.at.is_scratch(cell)) p.cells[cell] = 0;
    }
    // Nor do the parts of the state that this batch never reads.
    auto& s = p.state;
    if (!Fixed::bounded) s.passes = {};
    if (!Fixed::kinks) s.stumbles = 0;
    if (!Fixed::fit) return;
    s.start_value = s.start_size = s.value_radius = 0;
    if (!Fixed::resumed) s.gradients = 0;
    s.hessians = s.factorisations = 0;
  }
};

extern "C" __global__ void __launch_bounds__(kSolvingThreads, 1) solve(SUPERLIN_ARGUMENTS a) {
  if (Fixed::fit) Fixed::Fits::stage_shared(a);
  Real cells[kLayout.cells];
  const unsigned place = blockIdx.x * kSolvingThreads + threadIdx.x;
  ThreadModel model{a, {a, place}};
  Occupant<core::Alone, ThreadModel>(a, model, cells, place).solve_slice();
}

}  // namespace superlin::gpu
