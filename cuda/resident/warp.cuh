// A warp for each problem, which it keeps in shared memory. Its lanes share the terms, the
// factorisation and the recursion, and its first lane applies the rules.
#pragma once

#include "cuda/resident/place.cuh"

namespace superlin::gpu {

struct WarpAlgebra : core::OwnAlgebra {
  template <class Work>
  static SUPERLIN_SMALL void once(Work work) {
    __syncwarp();
    if (threadIdx.x == 0) work();
    __syncwarp();
  }

  template <class Work>
  static SUPERLIN_SMALL void each(int count, Work work) {
    __syncwarp();
    SUPERLIN_KEEP_LOOP
    for (int i = threadIdx.x; i < count; i += kWarp) work(i);
    __syncwarp();
  }

  static SUPERLIN_SMALL void forget_scratch(const PlacedProblem&) {}

  static SUPERLIN_SMALL double& entry(const PlacedProblem& p, int i, int j) {
    return p.factor(Fixed::offset(i) + j);
  }

  /// H + R = U D^-1 U^T by columns, with 1 / D on the diagonal. False where it is not definite.
  static SUPERLIN_SMALL bool factorise(const PlacedProblem& p) {
    double* scaled = p.spare();
    SUPERLIN_KEEP_LOOP
    for (int j = 0; j < Fixed::n; ++j) {
      const int from = Fixed::first(j);
      each(j - from,
           [&](int k) { scaled[from + k] = entry(p, j, from + k) * entry(p, from + k, from + k); });
      each(Fixed::n - j, [&](int below) {
        const int i = j + below;
        if (Fixed::first(i) > j) return;
        double sum = core::hessian_entry(p, i, j) + (i == j ? p.shift(j) : 0);
        for (int k = max(from, Fixed::first(i)); k < j; ++k)
          sum = core::neg_mul_add(entry(p, i, k), scaled[k], sum);
        entry(p, i, j) = i > j ? sum : sum > 0 ? 1 / sum : -1;
      });
      if (entry(p, j, j) < 0) return false;
    }
    return true;
  }

  static SUPERLIN_SMALL void solve(const PlacedProblem& p, double* z) {
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < Fixed::n - 1; ++k) {
      each(Fixed::n - 1 - k, [&](int below) {
        const int i = k + 1 + below;
        if (Fixed::first(i) <= k)
          z[i] = core::neg_mul_add(entry(p, i, k), z[k] * entry(p, k, k), z[i]);
      });
    }
    SUPERLIN_KEEP_LOOP
    for (int i = Fixed::n - 1; i > 0; --i) {
      each(i - Fixed::first(i), [&](int along) {
        const int k = Fixed::first(i) + along;
        z[k] = core::neg_mul_add(entry(p, i, k), z[i] * entry(p, i, i), z[k]);
      });
    }
    each(Fixed::n, [&](int i) { z[i] *= entry(p, i, i); });
  }

  static SUPERLIN_SMALL bool damped(const PlacedProblem& p, double depth) {
    if (!factorise(p)) return false;
    once([&] {
      p.state.step.damped_share = core::damped_share_of<double>(p.spec, p.shift(), p.factor());
    });
    core::recur_with_solves<WarpAlgebra>(
        Fixed::n, depth, p.rhs(), p.step(), p.spare(),
        [&](int i) { return p.shift(i) * p.step(i); }, [&](double* z) { solve(p, z); });
    return true;
  }
};

/// The terms' cells follow the place, where they fit.
extern __shared__ Place places[];

extern "C" __global__ void __launch_bounds__(kWarp, 1) solve(SUPERLIN_ARGUMENTS a) {
  auto* cells = reinterpret_cast<unsigned short*>(places + 1);
  WarpAlgebra::each(Fixed::staged_cells, [&](int k) { cells[k] = a.term_cells[k]; });
  solve_slice<WarpAlgebra>(
      a, places[0], blockIdx.x, [&](const FitData& data, const PlacedProblem& p) {
        WarpAlgebra::each(Fixed::outputs, [&](int cell) { p.trial_value(cell) = 0; });
        if constexpr (Fixed::staged_cells > 0) {
          evaluate_terms(p.trial(), cells, a.term_constants, data, threadIdx.x);
        } else {
          evaluate_terms(p.trial(), a.term_cells, a.term_constants, data, threadIdx.x);
        }
      });
}

}  // namespace superlin::gpu
