// What is known of one problem between rounds. All zeros is a place that holds no problem.
#pragma once

#include "core/spec.hpp"
#include "core/team.hpp"
#include "core/tuning.hpp"

namespace superlin::core {

/// The numbers are those of the public enumeration.
enum class Status {
  none = -1,
  converged = 0,
  saddle = 1,
  singular = 2,
  max_iterations = 3,
  stalled = 4,
  unbounded = 5,
  non_finite = 6,
  too_few_points = 7,
  cancelled = 8,
};

/// What the next trial point is for.
enum class Mode { done, start, refresh, step, check, probe };

/// The single numbers of a result.
template <class V>
struct Verdict {
  V value;
  /// The sum of the terms' sizes; in a fit, of the squared residuals.
  V magnitude;
  V gradient_norm;
  /// How far another result's value may be for the two to be the same.
  V value_radius;
  V gradients;
  Choice<Status, V> status;
  WholeOf<V> iterations, hessians, factorisations;
  /// x is on a kink, or kinks have stopped the solve.
  MaskOf<V> on_kink;
  /// A fit's last check needed more than its normal equations resolve, or a parameter has faded.
  MaskOf<V> ill_conditioned;
};

template <class V>
struct State : Verdict<V> {
  using Mask = MaskOf<V>;
  using Whole = WholeOf<V>;

  Choice<Mode, V> mode;
  /// The status to end with if the check finds no minimum.
  Choice<Status, V> pending_status;
  Mask trial_is_ready;
  /// Whether this round gave an iterate to trace.
  Mask moved;
  Mask differencing;
  /// Rounding error in f.
  V noise;
  V start_value, start_size;
  /// Rejected short steps.
  Whole stumbles;

  struct Progress {
    Whole next_review;
    /// At the last review: f, and how far it had fallen since the one before.
    V value, fall;
  } progress;

  struct Damping {
    /// R = lambda S, or a depth of 1 / lambda.
    V lambda;
    /// The factor on lambda at the next rejection.
    V growth;
    /// What ocp1 has earned.
    V depth;
  } damping;

  struct Step {
    V depth;
    /// Whether it solves with H + R for a diagonal R, or comes from the method's own M and C.
    Mask factorises, recurs;
    Mask solved;
    /// The largest R_kk / pivot_k, near 1 where H is singular.
    V damped_share;
    /// g . step, the decrease that the model expects, and step . S step.
    V slope, predicted, scaled;
    V norm;
    /// Within the tolerance; one Newton step from there; short beside x itself.
    Mask is_small, is_near, is_short;
    /// Whether it takes a variable onto a bound.
    Mask lands;

    /// The lambda that would halve it.
    SUPERLIN_SMALL V stiffness() const { return select(scaled > V(0), slope / scaled, V(0)); }
  } step;

  struct Passes {
    /// Above 0 while the step needs another.
    Whole count;
    V damped_share;
    Mask released;
  } passes;

  struct Check {
    V last_decrement;
    /// How often its factorisation has failed. An orthogonal one begins at -1.
    Whole rung;
    /// The iteration at which a slow fit's conditioning is next looked at.
    Whole next_review;
    Mask is_review;
    /// Whether it is a sloppy fit's last, which tries the leaps.
    Mask leaps;
    /// Whether x has been through one.
    Mask done;
    /// Set once an early check was wasted.
    Mask patient;
    /// Whether the curvature changed over the last step.
    Mask drifted;
    /// Whether variables on a bound are held whatever their gradient.
    Mask pinned;
  } check;

  struct Probe {
    /// Signed: each radius is tried forward, then back.
    V radius;
    V lambda, extent;
    Whole direction;
    /// Negative once the radius has shrunk, positive once it has grown.
    Whole trend;
    Whole rises;
    /// Whether the check found negative curvature, and whether f rises in some direction.
    Mask negative, walled;
  } probe;
};

/// One problem, or one in each lane: its state and its arrays. `Array` is V* or Strided<V>.
template <class S, class V, class Array = V*, class Workers = Alone>
struct Problem {
  using Number = V;
  using Team = Workers;
  using Real = typename Traits<V>::Real;
  using Mask = MaskOf<V>;

  const S& spec;
  const Layout& at;
  State<V>& state;
  Array cells;
  Tuning<Real> tuning{};

#define SUPERLIN_ARRAY(name)                                    \
  SUPERLIN_SMALL Array name() const { return cells + at.name; } \
  SUPERLIN_SMALL V& name(int i) const { return cells[at.name + i]; }
  // The iterate. A coordinate's radius is its uncertainty, and its reach the largest size it has
  // had.
  SUPERLIN_ARRAY(x)
  SUPERLIN_ARRAY(gradient)
  SUPERLIN_ARRAY(hessian)
  SUPERLIN_ARRAY(triangle)
  SUPERLIN_ARRAY(radius)
  SUPERLIN_ARRAY(reach)
  SUPERLIN_ARRAY(previous)
  // The step solves (H + shift) step = rhs, where the shift is lambda times the scale.
  SUPERLIN_ARRAY(scale)
  SUPERLIN_ARRAY(shift)
  SUPERLIN_ARRAY(rhs)
  SUPERLIN_ARRAY(step)
  SUPERLIN_ARRAY(factor)
  SUPERLIN_ARRAY(matrix)
  SUPERLIN_ARRAY(spare)
  SUPERLIN_ARRAY(lower)
  SUPERLIN_ARRAY(upper)
  SUPERLIN_ARRAY(binding)
  SUPERLIN_ARRAY(held)
  SUPERLIN_ARRAY(past)
  // The point to evaluate, and what was found there.
  SUPERLIN_ARRAY(trial)
  SUPERLIN_ARRAY(trial_value)
  SUPERLIN_ARRAY(trial_extra)
  SUPERLIN_ARRAY(trial_gradient)
  SUPERLIN_ARRAY(trial_hessian)
#undef SUPERLIN_ARRAY

  /// Those that this member of the team works on.
  SUPERLIN_SMALL auto variables() const { return Team::share(spec.n); }

  SUPERLIN_SMALL Mask in(Mode mode) const { return state.mode.is(mode); }
  /// Whether the gradient at x presses the variable against a bound.
  SUPERLIN_SMALL Mask is_binding(int i) const {
    return spec.bounded ? binding(i) != V(0) : nowhere<V>();
  }
  /// Whether this round's solve leaves it out.
  SUPERLIN_SMALL Mask is_held(int i) const { return spec.bounded ? held(i) != V(0) : nowhere<V>(); }
  SUPERLIN_SMALL Mask is_fixed(int i) const { return lower(i) == upper(i); }
  SUPERLIN_SMALL Mask is_on_bound(int i, const V& value) const {
    return value <= lower(i) || value >= upper(i);
  }
  /// On a bound that it is free to leave.
  SUPERLIN_SMALL Mask is_loose(int i) const { return !is_binding(i) && is_on_bound(i, x(i)); }
  SUPERLIN_SMALL V clamp(int i, const V& value) const {
    return spec.bounded ? lesser(upper(i), greater(lower(i), value)) : value;
  }
  /// The gradient, but for what the bounds resist.
  SUPERLIN_SMALL V slope(int i) const {
    return spec.bounded ? select(is_binding(i), V(0), gradient(i)) : gradient(i);
  }
  SUPERLIN_SMALL V curvature(int i) const { return magnitude(hessian(spec.offset(i) + i)); }
  /// The reach, or 1 while the variable has been zero.
  SUPERLIN_SMALL V length(int i) const { return select(reach(i) > V(0), reach(i), V(1)); }
  SUPERLIN_SMALL V longest_length() const {
    V longest = 0;
    for (const int i : variables()) longest = greater(length(i), longest);
    return Team::most(longest);
  }

  /// The iterations before the problem was resumed.
  SUPERLIN_SMALL V earlier_iterations() const { return spec.resumed ? past(spec.n) : V(0); }

  /// The size of the terms in a fit's value. Large log densities make that small or negative.
  SUPERLIN_SMALL V cost_size() const {
    if (spec.raised_by == 0) return state.value;
    return greater(state.value, V(2 * spec.raised_by) * cells[at.observations] - state.value);
  }
  /// A fit's value as the size of a sum of squares, which a raised likelihood's is not.
  SUPERLIN_SMALL V misfit() const {
    if (spec.raised_by == 0) return state.value;
    const V points = cells[at.observations];
    return magnitude(state.value - V(spec.raised_by) * points) + V(0.5) * points;
  }
  /// The longest step that is within the tolerance: relative to x but never looser than absolute,
  /// with a floor for a minimiser at zero.
  SUPERLIN_SMALL V allowed_step(int i) const {
    // A fit's tolerance is on its decrement. With a gradient tolerance, steps end only in rounding.
    const Real relative = spec.fit || spec.by_gradient ? 0 : static_cast<Real>(spec.tolerance);
    const Real of_reach = spec.fit ? +tuning.fit_reach_share
                                   : core::greater(relative * tuning.reach_share, tuning.epsilon);
    const V size = magnitude(x(i)), floor = lesser(reach(i), V(1)) * of_reach;
    return mul_add(lesser(size, V(1)), V(relative),
                   mul_add(size, V(tuning.rounding_steps * tuning.epsilon), floor));
  }
  SUPERLIN_SMALL Mask meets_gradient_tolerance() const {
    return state.gradient_norm <= static_cast<Real>(spec.gradient_tolerance);
  }
};

}  // namespace superlin::core
