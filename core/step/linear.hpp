// Linear algebra within one problem, for any number type and any kind of array.
#pragma once

#include "core/spec.hpp"
#include "core/tuning.hpp"

namespace superlin::core {

/// H + diag(shift) = L D L^T, stored with 1/D on the diagonal. `h` may be `factor` itself.
/// Returns where that matrix is positive definite. `damped_share` is the largest share that the
/// shift has in a pivot.
template <class V, class Shape, class In, class Shift, class Out>
SUPERLIN_RULE auto factorise(const Shape& shape, In h, Shift shift, Out factor, V& damped_share) {
  auto definite = !nowhere<V>();
  SUPERLIN_UNROLL
  for (int i = 0; i < shape.n; ++i) {
    const int row = shape.offset(i), first = shape.first(i);
    int j = first;
    // Two columns at a time share their loads and hide each other's latency.
    SUPERLIN_UNROLL
    for (; j + 1 < i; j += 2) {
      const int upper = shape.offset(j), lower = shape.offset(j + 1);
      const int from_upper = shape.first(j) > first ? shape.first(j) : first;
      const int from_lower = shape.first(j + 1) > first ? shape.first(j + 1) : first;
      const int both = from_lower > j ? j : from_upper > from_lower ? from_upper : from_lower;
      V a = h[row + j], b = h[row + j + 1];
      for (int k = from_upper; k < both; ++k)
        a = neg_mul_add(factor[row + k], factor[upper + k], a);
      for (int k = from_lower; k < both; ++k)
        b = neg_mul_add(factor[row + k], factor[lower + k], b);
      SUPERLIN_UNROLL
      for (int k = both; k < j; ++k) {
        a = neg_mul_add(factor[row + k], factor[upper + k], a);
        b = neg_mul_add(factor[row + k], factor[lower + k], b);
      }
      factor[row + j] = a;
      factor[row + j + 1] = from_lower > j ? b : neg_mul_add(a, factor[lower + j], b);
    }
    if (j < i) {
      V a = h[row + j];
      SUPERLIN_UNROLL
      for (int k = shape.first(j) > first ? shape.first(j) : first; k < j; ++k)
        a = neg_mul_add(factor[row + k], factor[shape.offset(j) + k], a);
      factor[row + j] = a;
    }
    V pivot = h[row + i] + shift[i];
    SUPERLIN_UNROLL
    for (int k = first; k < i; ++k) {
      const V entry = factor[row + k] * factor[shape.offset(k) + k];
      pivot = neg_mul_add(entry, factor[row + k], pivot);
      factor[row + k] = entry;
    }
    definite = definite && pivot > 0;
    factor[row + i] = 1 / pivot;
  }
  // In a loop of its own, as the loops above have no register to spare.
  V share = 0;
  for (int i = 0; i < shape.n; ++i) share = greater(shift[i] * factor[shape.offset(i) + i], share);
  damped_share = share;
  return definite;
}

template <class V, class Shape, class In, class Vector>
SUPERLIN_RULE void solve_factored(const Shape& shape, In factor, Vector z) {
  SUPERLIN_UNROLL
  for (int i = 1; i < shape.n; ++i) {
    V sum = z[i];
    SUPERLIN_UNROLL
    for (int k = shape.first(i); k < i; ++k)
      sum = neg_mul_add(factor[shape.offset(i) + k], z[k], sum);
    z[i] = sum;
  }
  SUPERLIN_UNROLL
  for (int i = 0; i < shape.n; ++i) z[i] = z[i] * factor[shape.offset(i) + i];
  SUPERLIN_UNROLL
  for (int i = shape.n - 1; i > 0; --i) {
    const V known = z[i];
    SUPERLIN_UNROLL
    for (int k = shape.first(i); k < i; ++k)
      z[k] = neg_mul_add(factor[shape.offset(i) + k], known, z[k]);
  }
}

/// The whole n x n inverse of a dense matrix, row by row from the last (Takahashi's recurrence).
/// `work` holds n zeros, and then room for a factor. Returns where the matrix is safely definite,
/// given whether it was summed in `single` precision.
template <class V, class Shape>
SUPERLIN_RULE auto invert(const Shape& shape, bool single, const V* matrix, V* work, V* inverse) {
  using T = Tuning<typename Traits<V>::Real>;
  const V most_inflation = single ? +T::most_single_inflation : +T::most_inflation;
  const int n = shape.n;
  V* factor = work + n;
  V unused = 0;
  auto definite = factorise<V>(shape, matrix, work, factor, unused);
  for (int i = n - 1; i >= 0; --i) {
    for (int j = n - 1; j >= i; --j) {
      V entry = i == j ? factor[shape.offset(i) + i] : V(0);
      for (int k = i + 1; k < n; ++k)
        entry = neg_mul_add(factor[shape.offset(k) + i], inverse[j * n + k], entry);
      inverse[i * n + j] = inverse[j * n + i] = entry;
    }
    definite = definite && inverse[i * n + i] * matrix[shape.offset(i) + i] < most_inflation;
  }
  return definite;
}

/// d^T H d
template <class V, class Array, class Shape>
SUPERLIN_RULE V quadratic_form(const Shape& shape, Array h, Array d) {
  V total = 0;
  for (int i = 0; i < shape.n; ++i) {
    const int row = shape.offset(i);
    V sum = 0;
    for (int k = shape.first(i); k < i; ++k) sum = mul_add(h[row + k], d[k], sum);
    total = mul_add(mul_add(h[row + i], d[i], sum + sum), d[i], total);
  }
  return total;
}

/// out = H d, with `entry` applied to each of H's.
template <class V, class Array, class Entry, class Shape>
SUPERLIN_RULE void multiply_entries(const Shape& shape, Array h, Array d, Array out, Entry entry) {
  for (int i = 0; i < shape.n; ++i) {
    const int row = shape.offset(i);
    V sum = entry(h[row + i]) * d[i];
    for (int k = shape.first(i); k < i; ++k) {
      sum = mul_add(entry(h[row + k]), d[k], sum);
      out[k] = mul_add(entry(h[row + k]), d[i], out[k]);
    }
    out[i] = sum;
  }
}

// The dense matrices below are column-major, as cuBLAS wants them.

template <class V, class M>
SUPERLIN_SMALL void swap_if(const M& mask, V& a, V& b) {
  const V old = a;
  set_if(mask, a, b);
  set_if(mask, b, old);
}

/// LU with partial pivoting, in place. A singular matrix gives solutions that are not finite.
template <class V, class Array>
SUPERLIN_RULE void factorise_lu(int n, Array a, Array pivots) {
  for (int k = 0; k < n; ++k) {
    V largest = magnitude(a[k + k * n]);
    pivots[k] = V(k);
    for (int i = k + 1; i < n; ++i) {
      set_if(magnitude(a[i + k * n]) > largest, pivots[k], i);
      largest = greater(magnitude(a[i + k * n]), largest);
    }
    for (int i = k + 1; i < n; ++i) {
      const auto chosen = pivots[k] == V(i);
      for (int j = 0; j < n && any(chosen); ++j) swap_if(chosen, a[k + j * n], a[i + j * n]);
    }
    for (int i = k + 1; i < n; ++i) a[i + k * n] = a[i + k * n] / a[k + k * n];
    for (int j = k + 1; j < n; ++j) {
      for (int i = k + 1; i < n; ++i)
        a[i + j * n] = neg_mul_add(a[i + k * n], a[k + j * n], a[i + j * n]);
    }
  }
}

template <class V, class Array>
SUPERLIN_RULE void solve_lu(int n, Array a, Array pivots, Array z) {
  for (int k = 0; k < n; ++k) {
    for (int i = k + 1; i < n; ++i) swap_if(pivots[k] == V(i), z[k], z[i]);
  }
  for (int k = 0; k < n; ++k) {
    for (int i = k + 1; i < n; ++i) z[i] = neg_mul_add(a[i + k * n], z[k], z[i]);
  }
  for (int k = n - 1; k >= 0; --k) {
    z[k] = z[k] / a[k + k * n];
    for (int i = 0; i < k; ++i) z[i] = neg_mul_add(a[i + k * n], z[k], z[i]);
  }
}

/// (A z)_i
template <class V, class Array>
SUPERLIN_SMALL V row_times(int n, Array a, int i, Array z) {
  V sum = 0;
  for (int k = 0; k < n; ++k) sum = mul_add(a[i + k * n], z[k], sum);
  return sum;
}

}  // namespace superlin::core
