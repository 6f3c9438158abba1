// A warp for each problem, which it keeps in shared memory. Its lanes share the terms, the
// rules, the factorisation and the recursion.
#pragma once

#include "cuda/resident/place.cuh"

namespace superlin::gpu {

using WarpProblem = PlacedProblem<Warp>;

struct WarpAlgebra : core::OwnAlgebra {
  static SUPERLIN_SMALL Real& entry(const WarpProblem& p, int i, int j) {
    return p.factor(Fixed::offset(i) + j);
  }

  /// H + R = U D^-1 U^T by columns, with 1 / D on the diagonal. False where it is not definite.
  static SUPERLIN_SMALL bool factorise(const WarpProblem& p) {
    Real* scaled = p.spare();
    SUPERLIN_KEEP_LOOP
    for (int j = 0; j < Fixed::n; ++j) {
      const int from = Fixed::first(j);
      Warp::each(j - from, [&](int k) {
        scaled[from + k] = entry(p, j, from + k) * entry(p, from + k, from + k);
      });
      // The last columns have few rows and long sums, so several lanes share each row.
      const int rows = Fixed::n - j, shift = rows <= 4 ? 3 : rows <= 8 ? 2 : rows <= 16 ? 1 : 0;
      SUPERLIN_KEEP_LOOP
      for (int place = Warp::lane(); place - Warp::lane() < rows; place += kWarp) {
        const int i = j + (place >> shift), part = place & ((1 << shift) - 1);
        const bool is_used = i < Fixed::n && Fixed::first(i) <= j;
        Real sum = 0;
        for (int k = is_used ? max(from, Fixed::first(i)) + part : j; k < j; k += 1 << shift)
          sum = core::neg_mul_add(entry(p, i, k), scaled[k], sum);
        Warp::wait();
        for (int distance = 1; distance < 1 << shift; distance *= 2)
          sum += __shfl_xor_sync(~0U, sum, distance);
        if (!is_used || part > 0) continue;
        sum += core::hessian_entry(p, i, j) + (i == j ? p.shift(j) : 0);
        entry(p, i, j) = i > j ? sum : sum > 0 ? 1 / sum : -1;
      }
      Warp::wait();
      if (entry(p, j, j) < 0) return false;
    }
    return true;
  }

  static SUPERLIN_SMALL void solve(const WarpProblem& p, Real* z) {
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < Fixed::n - 1; ++k) {
      Warp::each(Fixed::n - 1 - k, [&](int below) {
        const int i = k + 1 + below;
        if (Fixed::first(i) <= k)
          z[i] = core::neg_mul_add(entry(p, i, k), z[k] * entry(p, k, k), z[i]);
      });
    }
    SUPERLIN_KEEP_LOOP
    for (int i = Fixed::n - 1; i > 0; --i) {
      Warp::each(i - Fixed::first(i), [&](int along) {
        const int k = Fixed::first(i) + along;
        z[k] = core::neg_mul_add(entry(p, i, k), z[i] * entry(p, i, i), z[k]);
      });
    }
    Warp::each(Fixed::n, [&](int i) { z[i] *= entry(p, i, i); });
  }

  static SUPERLIN_SMALL bool damped(const WarpProblem& p, Real depth) {
    if (!factorise(p)) return false;
    Real share = 0;
    for (const int i : p.variables()) share = core::greater(p.shift(i) * entry(p, i, i), share);
    p.state.step.damped_share = Warp::most(share);
    core::recur_with_solves<Warp>(
        Fixed::n, depth, p.rhs(), p.step(), p.spare(),
        [&](int i) { return p.shift(i) * p.step(i); }, [&](Real* z) { solve(p, z); });
    return true;
  }
};

/// The problem's cells, and then the terms' where they fit.
extern __shared__ Real shared_cells[];

struct WarpModel {
  using Algebra = WarpAlgebra;

  const Arguments& a;

  static SUPERLIN_SMALL unsigned short* staged_cells() {
    return reinterpret_cast<unsigned short*>(shared_cells + kLayout.cells);
  }
  SUPERLIN_SMALL unsigned take_in(Size row) const { return FitData(a, row).take_in<Warp>(); }
  static SUPERLIN_SMALL void forget_scratch(const WarpProblem&) {}
  static SUPERLIN_SMALL bool has_given_up() { return false; }

  SUPERLIN_SMALL void evaluate(Size row, const WarpProblem& p) const {
    const FitData data(a, Fixed::fit ? row : 0);
    Warp::each(Fixed::outputs, [&](int cell) { p.trial_value(cell) = 0; });
    if constexpr (Fixed::staged_cells > 0) {
      evaluate_terms(p.trial(), staged_cells(), a.term_constants, data, threadIdx.x);
    } else {
      evaluate_terms(p.trial(), a.term_cells, a.term_constants, data, threadIdx.x);
    }
  }
};

extern "C" __global__ void __launch_bounds__(kWarp, 1) solve(SUPERLIN_ARGUMENTS a) {
  WarpModel model{a};
  Warp::each(Fixed::staged_cells, [&](int k) { model.staged_cells()[k] = a.term_cells[k]; });
  Occupant<Warp, WarpModel>(a, model, shared_cells, blockIdx.x).solve_slice();
}

}  // namespace superlin::gpu
