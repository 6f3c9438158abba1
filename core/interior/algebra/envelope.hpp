// The algebra of a problem with no stages: L D L^T within the matrix's envelope, which is dense for
// a small problem and a band for a chain. Each equality is an unknown that comes right after its
// last variable, so no pivoting is needed, and the signs of D are the system's inertia.
#pragma once

#include "core/interior/state.hpp"
#include "core/step/linear.hpp"

namespace superlin::core::interior {

struct EnvelopeAlgebra {
  template <class V>
  struct Zeros {
    SUPERLIN_SMALL V operator[](int) const { return 0; }
  };

  template <class P, class V = typename P::Number>
  static SUPERLIN_RULE MaskOf<V> factorise(const P& p) {
    const Shape& shape = p.shape;
    for (int j = 0; j < shape.m; ++j) {
      const int place = shape.row_place[j];
      if (place < 0) continue;
      const int offset = shape.envelope.offset(place);
      for (int e = shape.first_entry[j]; e < shape.first_entry[j + 1]; ++e)
        p.matrix(offset + shape.entry_place[e]) = p.jacobian(e);
      p.matrix(offset + place) = 1 / (p.condensed_weight(j) - p.weight(j));
    }
    const auto matrix = p.cells + p.at.matrix;
    V unused = 0, positive = 0;
    core::factorise<V>(shape.envelope, matrix, Zeros<V>(), matrix, unused);
    for (int k = 0; k < shape.envelope.n; ++k)
      count_if(matrix[shape.envelope.offset(k) + k] > 0, positive);
    return positive == shape.n;
  }

  template <class P, class V = typename P::Number>
  static SUPERLIN_RULE void solve(const P& p) {
    const Shape& shape = p.shape;
    for (int i = 0; i < shape.n; ++i) p.algebra(shape.place[i]) = p.rhs(i);
    for (int j = 0; j < shape.m; ++j) {
      if (shape.row_place[j] >= 0) p.algebra(shape.row_place[j]) = p.row_rhs(j);
    }
    solve_factored<V>(shape.envelope, p.cells + p.at.matrix, p.cells + p.at.algebra);
    for (int i = 0; i < shape.n; ++i) p.rhs(i) = p.algebra(shape.place[i]);
    // The unknown is the part of dy that was not condensed.
    for (int j = 0; j < shape.m; ++j) {
      if (shape.row_place[j] >= 0)
        p.row_rhs(j) =
            p.algebra(shape.row_place[j]) * p.weight(j) / (p.weight(j) - p.condensed_weight(j));
    }
  }
};

}  // namespace superlin::core::interior
