// Newton's method on the active set, which ends every solve. Active inequalities count as
// equalities, and the others are left out. Its last factor gives the verdict and the sensitivities.
#pragma once

#include "core/interior/feasibility.hpp"
#include "core/interior/newton.hpp"

namespace superlin::core::interior {

/// The barrier's iterate is saved, to go on from if its guess of the active set fails.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void begin_polish(const P& p, const M& mask) {
  auto& s = p.state;
  for (int i = 0; i < p.shape.n; ++i) set_if(mask, p.saved_x(i), p.x(i));
  // A guess that is left from earlier steps may be of an inequality that is now far away.
  const double nearby = p.shape.has_objective ? kNearby : -1;
  const M is_guess = mask && p.in(Phase::barrier);
  for (int i = 0; i < p.shape.bounded; ++i) {
    const V distance = select(p.held(i) < 0, p.x(i) - p.lower(i), p.upper(i) - p.x(i));
    set_if(is_guess && distance > nearby * p.length(i), p.held(i), 0);
  }
  for (int j = 0; j < p.shape.m; ++j) {
    set_if(mask, p.saved_y(j), p.y(j));
    if (j < p.shape.equalities) continue;
    set_if(is_guess && p.slack(j) > nearby * p.range(j), p.active(j), 0);
    set_if(mask && p.active(j) == 0, p.y(j), 0);
  }
  s.phase.set_if(mask, Phase::polish);
  count_if(mask, s.polishes);
  set_if(mask, s.saved_damping, s.damping), set_if(mask, s.damping, kLeastDamping);
  set_if(mask, s.polish_steps, 0), set_if(mask, s.changes, 0), set_if(mask, s.calm, 0);
  set_if(mask, s.strikes, 0);
  s.was_within_tolerance = s.was_within_tolerance && !mask;
  s.met_negative_curvature = s.met_negative_curvature && !mask;
}

/// For a start that is an answer, with its multipliers.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void read_active_set(const P& p, const M& mask) {
  for (int i = 0; i < p.shape.bounded; ++i)
    set_if(mask, p.held(i),
           select(p.x(i) == p.lower(i), V(-1), select(p.x(i) == p.upper(i), V(1), V(0))));
  for (int j = p.shape.equalities; j < p.shape.m; ++j)
    set_if(mask, p.active(j), select(p.y(j) > 0, V(1), V(0))), set_if(mask, p.y_step(j), 0);
}

/// After a step: releases what pulls, and takes in what the step has reached or crossed.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void revise_active_set(const P& p, const M& mask) {
  auto& s = p.state;
  const V noise = 0.01 * kWeakMultiplier * s.range;
  M changed = nowhere<V>();
  for (int i = 0; i < p.shape.bounded; ++i) {
    const V side = p.held(i), step = p.step(i);
    const V reached = select(p.x(i) == p.lower(i) && step < 0, V(-1),
                             select(p.x(i) == p.upper(i) && step > 0, V(1), V(0)));
    const V next =
        select(side == 0, reached, select(side * p.residual(i) * p.length(i) > noise, V(0), side));
    const M changes = mask && next != side && !p.is_fixed(i);
    set_if(changes, p.held(i), next);
    changed = changed || changes;
  }
  for (int j = p.shape.equalities; j < p.shape.m; ++j) {
    // The trial has clipped a negative multiplier at 0.
    const M is_active = p.active(j) != 0;
    const M changes = mask && ((is_active && p.y(j) == 0 && p.y_step(j) * p.range(j) < -noise) ||
                               (!is_active && p.row(j) > negligible(p, j, allowed(p, j))));
    set_if(changes, p.active(j), 1 - p.active(j));
    changed = changed || changes;
  }
  count_if(changed, s.changes);
  set_if(mask, s.calm, select(changed, V(0), s.calm + 1));
}

template <class P, class V = typename P::Number>
SUPERLIN_SMALL MaskOf<V> is_held(const P& p, int i) {
  return i < p.shape.bounded ? p.held(i) != 0 || p.is_fixed(i) : nowhere<V>();
}

template <class P, class V = typename P::Number>
SUPERLIN_SMALL MaskOf<V> is_active(const P& p, int j) {
  return j < p.shape.equalities ? !nowhere<V>() : p.active(j) != 0;
}

template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void pose_polish_step(const P& p, const M& mask) {
  const auto& s = p.state;
  for (int i = 0; i < p.shape.n; ++i) {
    const M held = is_held(p, i);
    // Where F overstates a variable's effect, the least damping would still freeze it.
    const V unit = s.range * squared(p.inverse_length(i)), own = 1e3 * magnitude(p.curvature(i));
    const V shift =
        select(held, kHolding * unit,
               s.damping * select(s.damping == kLeastDamping && own > 0, lesser(own, unit), unit));
    V right = -p.residual(i);
    if (i < p.shape.bounded) {
      const V to_bound = select(p.held(i) < 0, p.lower(i), p.upper(i)) - p.x(i);
      set_if(held, right, select(p.is_fixed(i), V(0), shift * to_bound));
    }
    set_if(mask, p.shift(i), shift), set_if(mask, p.rhs(i), right);
  }
  for (int j = 0; j < p.shape.dynamic; ++j) set_if(mask, p.row_rhs(j), -p.row(j));
  for (int j = p.shape.dynamic; j < p.shape.m; ++j) {
    const V weight = stiffness_of(p, j) * s.range * squared(p.inverse_range(j));
    set_weight(p, mask, j, select(is_active(p, j), weight, V(0)));
    // Among dependent rows, the weight would turn a rounding error into a drift of the multipliers.
    const M is_rounding = magnitude(p.row(j)) <= lesser(0.25 * kEpsilon * p.size(j), allowed(p, j));
    set_if(mask, p.row_rhs(j), select(is_rounding, V(0), -p.row(j)));
  }
}

/// What a step on the active set shows of its point.
template <class V>
struct PolishStep {
  /// Its largest scaled entries in x and in the multipliers, and twice the fall that it promises.
  V norm, dual_norm, decrement;
  /// The falls that cannot be told from 0: at best, and once the rounding of x counts.
  V least_noise, noise;
  /// The scaled residuals of the active rows, and what the step leaves of them.
  V missed, left;
  V gradient_norm;
  MaskOf<V> is_short, active_rows_are_met;
};

template <class P, class V = typename P::Number>
SUPERLIN_RULE PolishStep<V> measure_polish_step(const P& p) {
  const auto& s = p.state;
  const double tolerance = p.settings.tolerance;
  PolishStep<V> found{0, 0, 0, 0, 0, 0, 0, 0, !nowhere<V>(), !nowhere<V>()};
  V bent = 0, tilted = 0, strained = 0, dual = 0;
  for (int i = 0; i < p.shape.n; ++i) {
    const V step = magnitude(p.rhs(i)), size = magnitude(p.x(i));
    const V residual = select(is_held(p, i), V(0), p.residual(i));
    found.norm = greater(step * p.inverse_length(i), found.norm);
    found.is_short =
        found.is_short && (p.is_fixed(i) || step <= mul_add(V(tolerance + 4 * kEpsilon), size,
                                                            0.01 * tolerance * p.length(i)));
    found.decrement = neg_mul_add(residual, p.rhs(i), found.decrement);
    found.gradient_norm = greater(magnitude(residual), found.gradient_norm);
    const V free_size = select(is_held(p, i), V(0), size);
    bent = mul_add(magnitude(p.curvature(i)), squared(free_size), bent);
    tilted = mul_add(magnitude(p.gradient(i)), free_size, tilted);
  }
  for (int j = 0; j < p.shape.m; ++j) {
    const V change = magnitude(p.row_rhs(j)) * p.range(j);
    const V miss = select(is_active(p, j), magnitude(p.row(j)), V(0));
    dual = greater(neg_mul_add(V(1e-6), magnitude(p.y(j)) * p.range(j), change), dual);
    if (j < p.shape.dynamic) continue;
    strained = mul_add(magnitude(p.y(j)), p.size(j), strained);
    const V most = allowed(p, j);
    found.active_rows_are_met = found.active_rows_are_met && miss <= most;
    const MaskOf<V> counts = miss > negligible(p, j, most);
    found.missed = found.missed + select(counts, miss * p.inverse_range(j), V(0));
    found.left = found.left + select(counts, change / stiffness_of(p, j), V(0));
  }
  const V inverse = 1 / s.range;
  found.dual_norm = dual * inverse, found.left = found.left * inverse;
  found.decrement = magnitude(found.decrement);
  found.least_noise = kEpsilon * (p.value_magnitude() + 16 * kEpsilon * bent) +
                      (0.01 * tolerance * tolerance + 16 * kEpsilon * kEpsilon) * s.range;
  found.noise = found.least_noise + kEpsilon * (tilted + strained);
  return found;
}

template <class V>
struct PolishOutcome {
  MaskOf<V> converged, failed;
};

/// Gives the verdict, or takes the solved step as the next trial.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE PolishOutcome<V> take_polish_step(const P& p, const M& mask) {
  auto& s = p.state;
  const PolishStep<V> step = measure_polish_step(p);
  const M settled = s.calm > 0 && s.is_feasible && step.active_rows_are_met;
  const M is_flat = p.shape.has_objective ? step.decrement <= step.least_noise : !nowhere<V>();
  const M within_tolerance = settled && step.is_short && is_flat && step.dual_norm <= 1e-6;
  // At a singular or ill-conditioned minimum, the steps stop shrinking before they are short.
  const M stagnates = s.calm > 1 && step.norm >= 0.9 * s.last_norm;
  const M at_noise = settled && stagnates && step.norm <= 1e-3 && step.dual_norm <= 1e-3 &&
                     (p.shape.has_objective ? step.decrement <= step.noise : !nowhere<V>());
  const M converged =
      mask && ((within_tolerance && ((s.is_exact && step.missed == 0) || s.was_within_tolerance)) ||
               at_noise);
  set_flag_if(mask, s.was_within_tolerance, within_tolerance || at_noise);
  count_if(mask && s.calm > 0 && step.norm >= s.last_norm && step.decrement >= s.last_decrement,
           s.strikes);
  count_if(mask, s.polish_steps);
  set_if(mask && step.left > 0.01 * step.missed && !converged, s.stiffness,
         lesser(30 * s.stiffness, V(kMostStiffness)));
  set_if(mask, s.last_norm, step.norm), set_if(mask, s.last_decrement, step.decrement);
  set_if(mask, s.gradient_norm, step.gradient_norm);
  set_if(mask, s.search.alpha, 1), set_if(mask, s.search.first_alpha, 1);
  set_if(mask, s.search.norm, step.norm);
  const M failed = mask && !converged &&
                   (!(step.norm <= kLongestPolishStep) || s.strikes > kMostStrikes ||
                    s.changes > kMostChanges || s.polish_steps > kMostPolishSteps);
  return {converged, failed};
}

}  // namespace superlin::core::interior
