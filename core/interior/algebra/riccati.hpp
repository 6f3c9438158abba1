// The algebra of a control problem: a Riccati recursion, whose work is linear in the horizon.
//
// The matrix is a packed triangle for each *stage*, over its controls, its states and the free
// parameters, in that order. Stage 0 has only the parameters, and gives the first states. Stage k
// is the interval k - 1, and the last has the end's states. Going backward, each stage takes in the
// cost to go from the next, and eliminates its controls. What remains is its own cost to go.
#pragma once

#include "core/interior/state.hpp"

namespace superlin::core::interior {

/// The numbering of a control problem, which the host's tables follow too.
struct Stages {
  int intervals, controls, states, parameters;

  static SUPERLIN_SMALL constexpr int triangle(int size) { return size * (size + 1) / 2; }
  [[nodiscard]] SUPERLIN_SMALL int width() const { return controls + states + parameters; }
  [[nodiscard]] SUPERLIN_SMALL int count() const { return intervals + 2; }
  /// The matrix's cell for the first entry in row `a` of a stage.
  [[nodiscard]] SUPERLIN_SMALL int offset(int stage, int a) const {
    return stage * triangle(width()) + triangle(a);
  }
  // The variables are all controls, then the parameters, then the states at all nodes.
  [[nodiscard]] SUPERLIN_SMALL int control(int interval, int i) const {
    return interval * controls + i;
  }
  [[nodiscard]] SUPERLIN_SMALL int parameter(int i) const { return intervals * controls + i; }
  [[nodiscard]] SUPERLIN_SMALL int state(int node, int i) const {
    return parameter(parameters) + node * states + i;
  }
  /// The part of a stage that exists begins here, and that which is eliminated ends at `pivots`.
  [[nodiscard]] SUPERLIN_SMALL int first(int stage) const {
    return stage == 0 ? controls + states : 0;
  }
  [[nodiscard]] SUPERLIN_SMALL int pivots(int stage) const {
    return stage == 0 ? width() : controls;
  }
  /// A vector for each stage, and a matrix and a vector of scratch.
  [[nodiscard]] SUPERLIN_SMALL int algebra_cells() const {
    return (count() + states + parameters + 1) * width();
  }
};

/// Row `stage * states + r` is that stage's value for state r, less the next stage's variable. Its
/// entries are dense: all of the stage's variables, and then that one.
template <class P, class V = typename P::Number>
struct Riccati : Stages {
  const P& p;

  SUPERLIN_SMALL explicit Riccati(const P& problem)
      : Stages{problem.shape.intervals, problem.shape.controls, problem.shape.states,
               problem.shape.parameters},
        p(problem) {}

  /// Entry (r, c) of the stage's Jacobian is entry origin(stage) + r * pitch(stage) + c of all.
  [[nodiscard]] SUPERLIN_SMALL int origin(int stage) const {
    return p.shape.first_entry[stage * states] - first(stage);
  }
  [[nodiscard]] SUPERLIN_SMALL int pitch(int stage) const { return width() - first(stage) + 1; }
  /// The curvature of the cost to go from a stage, over its states and the parameters.
  SUPERLIN_SMALL V& cost_to_go(int stage, int a, int b) const {
    return p.matrix(a > b ? offset(stage, controls + a) + controls + b
                          : offset(stage, controls + b) + controls + a);
  }
  SUPERLIN_SMALL V& vector(int stage, int a) const { return p.algebra(stage * width() + a); }
  SUPERLIN_SMALL V& spare(int a) const { return vector(count(), a); }
  SUPERLIN_SMALL V& product(int a, int c) const { return vector(count() + 1 + a, c); }

  /// Adds G^T P G to a stage, where G maps its variables to the next states and the parameters.
  SUPERLIN_RULE void take_in_next(int stage) const {
    const int carried = states + parameters, from = first(stage), size = width();
    const int base = origin(stage), stride = pitch(stage);
    for (int a = 0; a < carried; ++a) {
      for (int r = 0; r < carried; ++r) spare(r) = cost_to_go(stage + 1, a, r);
      for (int c = from; c < size; ++c) {
        V sum = c >= controls + states ? spare(c - controls) : V(0);
        for (int r = 0; r < states; ++r)
          sum = mul_add(spare(r), p.jacobian(base + r * stride + c), sum);
        product(a, c) = sum;
      }
    }
    for (int a = from; a < size; ++a) {
      for (int c = from, row = offset(stage, a); c <= a; ++c) {
        V sum = p.matrix(row + c);
        if (a >= controls + states) sum = sum + product(a - controls, c);
        for (int r = 0; r < states; ++r)
          sum = mul_add(p.jacobian(base + r * stride + a), product(r, c), sum);
        p.matrix(row + c) = sum;
      }
    }
  }

  /// Leaves 1 / D on the pivots, and below them L, which for the controls is the feedback gain.
  SUPERLIN_RULE MaskOf<V> eliminate(int stage) const {
    MaskOf<V> definite = !nowhere<V>();
    for (int k = first(stage); k < pivots(stage); ++k) {
      V& pivot = p.matrix(offset(stage, k) + k);
      definite = definite && pivot > 0;
      const V inverse = pivot = 1 / pivot;
      for (int a = k + 1; a < width(); ++a) {
        const int row = offset(stage, a);
        const V entry = p.matrix(row + k);
        spare(a) = p.matrix(row + k) = entry * inverse;
        for (int c = k + 1; c <= a; ++c)
          p.matrix(row + c) = neg_mul_add(entry, spare(c), p.matrix(row + c));
      }
    }
    return definite;
  }

  SUPERLIN_RULE void gather_right_side(int stage) const {
    for (int i = 0; i < controls && stage > 0 && stage <= intervals; ++i)
      vector(stage, i) = p.rhs(control(stage - 1, i));
    for (int i = 0; i < states && stage > 0; ++i)
      vector(stage, controls + i) = p.rhs(state(stage - 1, i));
    for (int i = 0; i < parameters; ++i)
      vector(stage, controls + states + i) = stage == 0 ? p.rhs(parameter(i)) : V(0);
  }

  /// Leaves the slope of each stage's cost to go, negated, in its vector.
  SUPERLIN_RULE void sweep_backward() const {
    gather_right_side(intervals + 1);
    for (int stage = intervals; stage >= 0; --stage) {
      gather_right_side(stage);
      for (int a = 0; a < states + parameters; ++a) {
        V sum = vector(stage + 1, controls + a);
        for (int r = 0; r < states; ++r)
          sum = mul_add(cost_to_go(stage + 1, a, r), p.row_rhs(stage * states + r), sum);
        spare(a) = sum;
      }
      const int base = origin(stage), stride = pitch(stage);
      for (int c = first(stage); c < width(); ++c) {
        V sum = vector(stage, c);
        if (c >= controls + states) sum = sum + spare(c - controls);
        for (int r = 0; r < states; ++r)
          sum = mul_add(p.jacobian(base + r * stride + c), spare(r), sum);
        for (int k = first(stage); k < c && k < pivots(stage); ++k)
          sum = neg_mul_add(p.matrix(offset(stage, c) + k), vector(stage, k), sum);
        vector(stage, c) = sum;
      }
    }
  }

  /// `spare` holds the step of one stage after another.
  SUPERLIN_RULE void sweep_forward() const {
    for (int stage = 0; stage <= intervals; ++stage) {
      for (int k = pivots(stage) - 1; k >= first(stage); --k) {
        V sum = vector(stage, k) * p.matrix(offset(stage, k) + k);
        for (int a = k + 1; a < width(); ++a)
          sum = neg_mul_add(p.matrix(offset(stage, a) + k), spare(a), sum);
        p.rhs(stage == 0 ? parameter(k - first(0)) : control(stage - 1, k)) = spare(k) = sum;
      }
      const int base = origin(stage), stride = pitch(stage);
      for (int r = 0; r < states; ++r) {
        V sum = -p.row_rhs(stage * states + r);
        for (int c = first(stage); c < width(); ++c)
          sum = mul_add(p.jacobian(base + r * stride + c), spare(c), sum);
        p.rhs(state(stage, r)) = sum;
      }
      for (int r = 0; r < states; ++r) spare(controls + r) = p.rhs(state(stage, r));
      for (int r = 0; r < states; ++r) {
        V sum = -vector(stage + 1, controls + r);
        for (int a = 0; a < states + parameters; ++a)
          sum = mul_add(cost_to_go(stage + 1, r, a), spare(controls + a), sum);
        p.row_rhs(stage * states + r) = sum;
      }
    }
  }
};

struct RiccatiAlgebra {
  template <class P, class V = typename P::Number>
  static SUPERLIN_RULE MaskOf<V> factorise(const P& p) {
    const Riccati<P> riccati(p);
    MaskOf<V> definite = !nowhere<V>();
    for (int stage = riccati.intervals; stage >= 0; --stage) {
      riccati.take_in_next(stage);
      const MaskOf<V> own = riccati.eliminate(stage);
      definite = definite && own;
    }
    return definite;
  }

  template <class P>
  static SUPERLIN_RULE void solve(const P& p) {
    const Riccati<P> riccati(p);
    riccati.sweep_backward();
    riccati.sweep_forward();
  }
};

}  // namespace superlin::core::interior
