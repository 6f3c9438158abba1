// What the interior-point method knows of one problem between rounds. All zeros is a place that
// holds no problem.
#pragma once

#include "core/interior/spec.hpp"
#include "core/interior/tuning.hpp"

namespace superlin::core::interior {

using namespace tuning;

/// The numbers are those of the public Status.
enum class Ending {
  converged = 0,
  saddle = 1,
  max_iterations = 3,
  stalled = 4,
  unbounded = 5,
  non_finite = 6,
  infeasible = 9
};

enum class Phase {
  idle,
  start,        ///< x is new. It gets its scales, and is moved off its bounds.
  cleared,      ///< x has been moved. It gets its slacks and multipliers.
  barrier,      ///< Primal-dual steps on the barrier problem.
  restoration,  ///< The same, on the sum of the rows' squares in place of f.
  polish,       ///< Newton's steps on the active set, the last of which is the verdict.
  retreat,      ///< The run has failed, and its best feasible point is evaluated once more.
  finished      ///< x and the weights stay as they are, so each round repeats the last factor.
};

/// The parts of the barrier function at a point, and its infeasibility. Residuals are scaled.
template <class V>
struct Merit {
  /// f, or in the restoration the rows' weighted squares.
  V objective;
  /// The sum of the logarithms of all slacks.
  V logarithms;
  /// The sum of the residuals of the rows that are not in `objective`; that of all; the largest.
  V infeasibility, total, worst;
  /// The multipliers times the residuals of those same rows.
  V pull;
};

/// The step along which the line search goes.
template <class V>
struct Search {
  /// The share of the step that the next trial takes, and that the first took.
  V alpha, first_alpha;
  /// The step's largest scaled entry, and the barrier function's slope along it.
  V norm, slope;
  /// The new multipliers times the residuals; and all that the step may gain.
  V pull, gain;
};

template <class V>
struct State {
  using Mask = MaskOf<V>;

  Choice<Phase, V> phase;
  Choice<Ending, V> ending;
  /// Whether the next trial is along the step. Otherwise it is x itself.
  Mask is_searching;
  Merit<V> merit;
  Search<V> search;
  V iterations, rounds;

  /// At x. It is exact where the rows are met with much room to spare.
  V violation, gradient_norm;
  Mask is_feasible, is_exact;
  /// The lowest f of any feasible iterate, which is kept.
  V best_value;
  /// F, and the same with f at the start.
  V range, first_range, first_value;
  /// How far x has moved since the scales were taken, and in how many iterations.
  V drift, age;

  V mu, clearance, funnel, polish_gap;
  /// The damping falls by the factor `relief`. `needed` last mended a factorisation.
  V damping, relief, needed, stiffness;
  V failures, jams, restorations, restored_at;

  /// Of Newton's steps on the active set. `calm` counts those since the set last changed.
  V polishes, polish_steps, changes, calm, strikes, last_norm, last_decrement, saved_damping;
  Mask met_negative_curvature, was_within_tolerance;
};

/// One problem, or one in each lane.
template <class V, class Array>
struct Problem {
  using Number = V;
  using Mask = MaskOf<V>;

  const Shape shape;
  const Settings settings;
  const Layout at;
  const FrameLayout in_frame;
  State<V>& state;
  const Array cells;

  SUPERLIN_SMALL Mask in(Phase phase) const { return state.phase.is(phase); }

#define SUPERLIN_CELLS(name) \
  SUPERLIN_SMALL V& name(int i) const { return cells[at.name + i]; }
  SUPERLIN_CELLS(result)
  SUPERLIN_CELLS(x)
  SUPERLIN_CELLS(start)
  SUPERLIN_CELLS(step)
  /// The Lagrangian's gradient.
  SUPERLIN_CELLS(residual)
  /// What the damping and the bounds add to the Hessian's diagonal.
  SUPERLIN_CELLS(shift)
  /// A solve's right side, and then its solution.
  SUPERLIN_CELLS(rhs)
  SUPERLIN_CELLS(row_rhs)
  SUPERLIN_CELLS(saved_rhs)
  SUPERLIN_CELLS(saved_x)
  SUPERLIN_CELLS(best_x)
  /// The bounds' multipliers, and the inverses of the distances to them.
  SUPERLIN_CELLS(z_lower)
  SUPERLIN_CELLS(z_upper)
  SUPERLIN_CELLS(near_lower)
  SUPERLIN_CELLS(near_upper)
  /// -1 or 1 where the lower or the upper bound is taken to be active.
  SUPERLIN_CELLS(held)
  SUPERLIN_CELLS(weak_bound)
  SUPERLIN_CELLS(weak_row)
  SUPERLIN_CELLS(y)
  SUPERLIN_CELLS(y_step)
  SUPERLIN_CELLS(row_spare)
  SUPERLIN_CELLS(saved_y)
  SUPERLIN_CELLS(weight)
  SUPERLIN_CELLS(condensed_weight)
  SUPERLIN_CELLS(most_rounding)
  SUPERLIN_CELLS(least_size)
  SUPERLIN_CELLS(slack)
  SUPERLIN_CELLS(slack_step)
  /// 1 over the slack times its multiplier.
  SUPERLIN_CELLS(inverse_product)
  SUPERLIN_CELLS(active)
  SUPERLIN_CELLS(matrix)
  SUPERLIN_CELLS(algebra)
  SUPERLIN_CELLS(frame)
  SUPERLIN_CELLS(derivatives)
#undef SUPERLIN_CELLS

  SUPERLIN_SMALL V& lower(int i) const { return cells[at.lower + shape.group[i]]; }
  SUPERLIN_SMALL V& upper(int i) const { return cells[at.upper + shape.group[i]]; }
  /// L, which is 0 for a fixed variable, though its inverse is finite.
  SUPERLIN_SMALL V& length(int i) const { return cells[at.length + shape.group[i]]; }
  SUPERLIN_SMALL V& inverse_length(int i) const {
    return cells[at.inverse_length + shape.group[i]];
  }
  SUPERLIN_SMALL Mask is_fixed(int i) const { return length(i) == 0; }
  SUPERLIN_SMALL V& range(int j) const { return cells[at.range + shape.row_group[j]]; }
  SUPERLIN_SMALL V& inverse_range(int j) const {
    return cells[at.inverse_range + shape.row_group[j]];
  }

  // The frame, which is at the trial.
  SUPERLIN_SMALL V& trial(int i) const { return frame(i); }
  SUPERLIN_SMALL V& trial_y(int j) const { return frame(in_frame.y + j); }
  SUPERLIN_SMALL V& value() const { return frame(in_frame.value); }
  SUPERLIN_SMALL V& value_magnitude() const { return frame(in_frame.magnitude); }
  SUPERLIN_SMALL V& gradient(int i) const { return frame(in_frame.gradient + i); }
  SUPERLIN_SMALL V& curvature(int i) const { return frame(in_frame.hessian + i); }
  SUPERLIN_SMALL V& coupling(int e) const { return frame(in_frame.hessian + shape.n + e); }
  SUPERLIN_SMALL V& row(int j) const { return frame(in_frame.rows + j); }
  SUPERLIN_SMALL V& jacobian(int e) const { return frame(in_frame.jacobian + e); }
  SUPERLIN_SMALL V& size(int j) const { return frame(in_frame.sizes + j - shape.dynamic); }
  SUPERLIN_SMALL V& constant_size(int j) const {
    return frame(in_frame.constant_sizes + j - shape.dynamic);
  }

  /// What the duality gap is mu times.
  SUPERLIN_SMALL double inequalities() const {
    const int count = shape.bounded + shape.m - shape.equalities;
    return count > 0 ? count : 1;
  }
  /// Row j of the Jacobian times the vector whose cells begin at `first`.
  SUPERLIN_SMALL V row_times(int j, int first) const {
    V sum = 0;
    for (int e = shape.first_entry[j], end = shape.first_entry[j + 1]; e < end; ++e)
      sum = mul_add(jacobian(e), cells[first + shape.column[e]], sum);
    return sum;
  }
  /// Adds a multiple of that row to such a vector.
  SUPERLIN_SMALL void add_row(int j, const V& factor, int first) const {
    for (int e = shape.first_entry[j], end = shape.first_entry[j + 1]; e < end; ++e) {
      V& sum = cells[first + shape.column[e]];
      sum = mul_add(jacobian(e), factor, sum);
    }
  }
};

template <class V>
SUPERLIN_SMALL auto finite(const V& a) {
  return magnitude(a) < kInfinity;
}

template <class V>
SUPERLIN_SMALL V squared(const V& a) {
  return a * a;
}

template <class V>
SUPERLIN_SMALL V within(const V& a, const V& low, const V& high) {
  return lesser(greater(a, low), high);
}

}  // namespace superlin::core::interior
