// The orthogonal factorisation of a fit's Jacobian, by Gentleman's rotations, which need no square
// roots. A triangle holds J^T J = L D L^T as a packed array with D on its diagonal. It never forms
// J^T J, whose condition number is the square of J's.
#pragma once

#include "core/tuning.hpp"

namespace superlin::core {

/// Adds weight * row * row^T to the triangle, and leaves zeros in the row.
template <class V, class Array>
SUPERLIN_RULE void rotate_in(int n, V weight, Array row, Array triangle) {
  SUPERLIN_UNROLL
  for (int k = 0; k < n; ++k) {
    const V lead = row[k];
    row[k] = 0;
    V& pivot = triangle[k * (k + 1) / 2 + k];
    const V grown = mul_add(weight * lead, lead, pivot);
    // A row of zeros, which pads a short fit, must not change a bit.
    const auto empty = grown < Tuning<typename Traits<V>::Real>::tiny || lead == 0;
    const V inverse = 1 / select(empty, 1, grown);
    const V kept = select(empty, 1, pivot * inverse),
            share = select(empty, 0, weight * lead * inverse);
    set_if(!empty, pivot, grown);
    weight = weight * kept;
    SUPERLIN_UNROLL
    for (int i = k + 1; i < n; ++i) {
      V& entry = triangle[i * (i + 1) / 2 + k];
      const V rest = neg_mul_add(lead, entry, row[i]);
      entry = mul_add(kept, entry, share * row[i]);
      row[i] = rest;
    }
  }
}

/// As factorise(), for the triangle's matrix with the identity's rows where `is_held(i)`.
template <class V, class Array, class Held>
SUPERLIN_RULE auto factorise_triangle(int n, Array triangle, Array shift, Held is_held, Array row,
                                      Array factor, V& damped_share) {
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < i; ++j) factor[i * (i + 1) / 2 + j] = 0;
    factor[i * (i + 1) / 2 + i] = select(is_held(i), 1, shift[i]);
    row[i] = 0;
  }
  for (int k = 0; k < n; ++k) {
    for (int i = k; i < n; ++i)
      row[i] = select(is_held(i), 0, i == k ? V(1) : triangle[i * (i + 1) / 2 + k]);
    rotate_in<V>(n, triangle[k * (k + 1) / 2 + k], row, factor);
  }
  auto definite = !nowhere<V>();
  V share = 0;
  for (int i = 0; i < n; ++i) {
    V& pivot = factor[i * (i + 1) / 2 + i];
    definite = definite && pivot > 0;
    pivot = 1 / pivot;
    share = greater(shift[i] * pivot, share);
  }
  damped_share = share;
  return definite;
}

/// (L^T d)_k
template <class V, class Array>
SUPERLIN_SMALL V triangle_row_times(int n, Array triangle, int k, Array d) {
  V sum = d[k];
  for (int i = k + 1; i < n; ++i) sum = mul_add(triangle[i * (i + 1) / 2 + k], d[i], sum);
  return sum;
}

/// |J d|^2
template <class V, class Array>
SUPERLIN_RULE V triangle_quadratic_form(int n, Array triangle, Array d) {
  V total = 0;
  for (int k = 0; k < n; ++k) {
    const V part = triangle_row_times<V>(n, triangle, k, d);
    total = mul_add(triangle[k * (k + 1) / 2 + k] * part, part, total);
  }
  return total;
}

/// out = J^T J d
template <class V, class Array>
SUPERLIN_RULE void multiply_triangle(int n, Array triangle, Array d, Array out) {
  for (int k = n - 1; k >= 0; --k) {
    out[k] = triangle[k * (k + 1) / 2 + k] * triangle_row_times<V>(n, triangle, k, d);
    for (int i = k + 1; i < n; ++i) out[i] = mul_add(triangle[i * (i + 1) / 2 + k], out[k], out[i]);
  }
}

}  // namespace superlin::core
