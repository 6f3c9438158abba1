// The core's algebra with the size as a constant, for small dense matrices. Its loops are then
// written out, and a factor never waits on memory. The arithmetic is the same, and so are the bits.
#pragma once

#include "core/batch/errors.hpp"
#include "core/step/recursion.hpp"
#include "engine/regular_fits.hpp"

namespace superlin::detail {

template <int kSize>
struct SmallShape {
  static constexpr int n = kSize, entries = n * (n + 1) / 2;
  static SUPERLIN_SMALL constexpr int first(int) { return 0; }
  static SUPERLIN_SMALL constexpr int offset(int i) { return i * (i + 1) / 2; }
};

/// Returns `small(its SmallShape)` where there is one, and otherwise `other()`.
template <int kSize = 2>
SUPERLIN_SMALL auto with_small_shape(const core::EnvelopeShape& shape, const auto& small,
                                     const auto& other) {
  constexpr int kLargest = 7;
  if (shape.n == kSize && shape.offset(kSize - 1) == SmallShape<kSize>::offset(kSize - 1) &&
      shape.first(kSize - 1) == 0)
    return small(SmallShape<kSize>());
  if constexpr (kSize < kLargest) return with_small_shape<kSize + 1>(shape, small, other);
  return other();
}

struct SmallAlgebra : core::OwnAlgebra {
  template <class P, class V = typename P::Number>
  static SUPERLIN_SMALL auto damped(const P& p, const V& depth) {
    return with_small_shape(
        p.spec,
        [&]<class Shape>(Shape) {
          return step<Shape>(matrix_to_factorise(p), p.shift(), p.rhs(), depth, p.step(),
                             p.state.step.damped_share);
        },
        [&] { return OwnAlgebra::damped(p, depth); });
  }

 private:
  template <class Shape, class V>
  [[gnu::noinline, gnu::flatten]] static core::MaskOf<V> step(const V* matrix, const V* shift,
                                                              const V* rhs, const V& depth, V* step,
                                                              V& damped_share) {
    V factor[Shape::entries], next[Shape::n];
    const auto definite = core::factorise<V>(Shape(), matrix, shift, +factor, damped_share);
    core::recur_with_solves(
        Shape::n, select(definite, depth, -1), rhs, step, +next,
        [&](int i) { return shift[i] * step[i]; },
        [&](V* b) { core::solve_factored<V>(Shape(), +factor, b); });
    return definite;
  }
};

/// Inverter::finish()
template <class Shape, class V>
[[gnu::noinline, gnu::flatten]] unsigned finish_regular(bool single, const RegularFits& fits) {
  constexpr int n = Shape::n, kLanes = core::kLanesOf<V>;
  alignas(V) double in[n + Shape::entries + 2][kLanes], out[n + Shape::entries][kLanes];
  for (int lane = 0; lane < kLanes; ++lane) {
    const int from = lane < fits.count ? lane : 0;
#pragma GCC unroll 64
    for (int k = 0; k < n + Shape::entries; ++k) in[k][lane] = fits.rows[from][k];
    in[n + Shape::entries][lane] = fits.variances[from];
    in[n + Shape::entries + 1][lane] = fits.unseen[from];
  }
  V given[n + Shape::entries + 2], work[n + Shape::entries], inverse[n * n];
  for (int k = 0; k < n + Shape::entries + 2; ++k) load_unaligned(given[k], in[k]);
  const V *matrix = given + n, &variance = matrix[Shape::entries],
          &unseen = matrix[Shape::entries + 1];
  for (int i = 0; i < n; ++i) work[i] = 0;
  auto is_regular = core::invert<V>(Shape(), single, matrix, +work, +inverse);
  for (int i = 0; i < n; ++i) {
    is_regular = is_regular && core::is_seen(given[i], matrix[Shape::offset(i) + i], unseen);
    for (int j = 0; j <= i; ++j) {
      const V& entry = inverse[i * n + j];
      store_unaligned(select(entry == V(0), V(0), variance * entry), out[n + Shape::offset(i) + j]);
    }
    store_unaligned(root(variance * inverse[i * n + i]), out[i]);
  }
  for (int lane = 0; lane < fits.count; ++lane) {
    double *errors = fits.errors[lane], *covariance = fits.covariances[lane];
    for (int i = 0; i < n; ++i) errors[i] = out[i][lane];
    if (covariance == nullptr) continue;
#pragma GCC unroll 64
    for (int k = 0; k < n * n; ++k)
      covariance[k] =
          out[n + (k / n > k % n ? Shape::offset(k / n) + k % n : Shape::offset(k % n) + k / n)]
             [lane];
  }
  return lane_bits(is_regular);
}

}  // namespace superlin::detail
