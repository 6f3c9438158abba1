// The Newton system, in the one form that every phase solves:
//
//     (H + shift) dx + J^T dy = rhs
//     J dx - dy / weight      = row_rhs
//
// The dynamics have an infinite weight. Most other rows are *condensed*: their weighted outer
// product joins H, and their dy follows from dx. An algebra solves for the rest. It has
//
//   factorise(p)  factorises the matrix in place, and returns where H + shift is positive definite
//                 along the rows
//   solve(p)      turns rhs into dx, and the row_rhs of its own rows into their dy
#pragma once

#include "core/interior/state.hpp"

namespace superlin::core::interior {

/// Sets a row's weight, and how much of that is condensed.
template <class P, class M, class V>
SUPERLIN_SMALL void set_weight(const P& p, const M& mask, int j, V weight) {
  V condensed = weight;
  if (p.shape.row_place[j] >= 0) {
    const V unit = p.state.range * squared(p.inverse_range(j));
    weight = greater(weight, unit * (1 / kHolding));
    condensed = p.shape.condenses[j] != 0 ? lesser(0.5 * weight, kAugmentation * unit) : V(0);
  }
  set_if(mask, p.weight(j), weight);
  set_if(mask, p.condensed_weight(j), condensed);
}

/// The weight by which a row is met, in units of F / R^2.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V stiffness_of(const P& p, int j) {
  return p.state.stiffness * (p.shape.row_place[j] >= 0 ? kOwnRowFactor : 1.0);
}

/// The Lagrangian's gradient at x, with this weight on f.
template <class P, class V>
SUPERLIN_RULE void find_residual(const P& p, const V& objective_weight) {
  for (int i = 0; i < p.shape.n; ++i) p.residual(i) = objective_weight * p.gradient(i);
  for (int j = 0; j < p.shape.m; ++j) p.add_row(j, V(p.y(j)), p.at.residual);
}

template <class Algebra, class P, class V = typename P::Number>
SUPERLIN_RULE auto factorise_system(const P& p) {
  const Shape& shape = p.shape;
  for (int k = 0; k < shape.matrix_cells; ++k) p.matrix(k) = 0;
  for (int i = 0; i < shape.n; ++i) p.matrix(shape.diagonal[i]) = p.curvature(i) + p.shift(i);
  for (int e = 0; e < shape.couplings; ++e) p.matrix(shape.coupling_cell[e]) = p.coupling(e);
  for (int j = shape.dynamic; j < shape.m; ++j) {
    if (shape.condenses[j] == 0) continue;
    const V weight = p.condensed_weight(j);
    for (int first = shape.first_entry[j], a = first; a < shape.first_entry[j + 1]; ++a) {
      const V weighted = weight * p.jacobian(a);
      for (int b = first, offset = shape.entry_offset[a]; b <= a; ++b) {
        V& sum = p.matrix(offset + shape.entry_place[b]);
        sum = mul_add(weighted, p.jacobian(b), sum);
      }
    }
  }
  return Algebra::factorise(p);
}

/// Turns rhs and row_rhs into dx and dy.
template <class Algebra, class P, class V = typename P::Number>
SUPERLIN_RULE void solve_system(const P& p) {
  const Shape& shape = p.shape;
  for (int j = shape.dynamic; j < shape.m; ++j) {
    if (shape.condenses[j] != 0) p.add_row(j, p.condensed_weight(j) * p.row_rhs(j), p.at.rhs);
  }
  Algebra::solve(p);
  for (int j = shape.dynamic; j < shape.m; ++j) {
    if (shape.row_place[j] < 0)
      p.row_rhs(j) = p.weight(j) * (p.row_times(j, p.at.rhs) - p.row_rhs(j));
  }
}

}  // namespace superlin::core::interior
