// The steps within the barrier: how they begin, their Newton system, and how far they may go.
//
// Each inequality has a slack s > 0 with c + s = 0. The restoration takes the same steps with no
// weight on f, and with the rows' weights so low that it minimises the sum of their squares.
#pragma once

#include "core/interior/line_search.hpp"
#include "core/interior/newton.hpp"
#include "core/probe.hpp"

namespace superlin::core::interior {

/// Moves x off its bounds by the clearance. Returns where that changed it.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M clear_bounds(const P& p, const M& mask) {
  M moved = nowhere<V>();
  for (int i = 0; i < p.shape.bounded; ++i) {
    const V margin = p.state.clearance * p.length(i);
    const V cleared = within(p.x(i), p.lower(i) + margin, p.upper(i) - margin);
    moved = moved || (mask && cleared != p.x(i));
    set_if(mask, p.x(i), cleared);
  }
  return moved;
}

/// Gives the slacks and the multipliers their first values, for this mu.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void centre(const P& p, const M& mask) {
  auto& s = p.state;
  const M restoring = p.in(Phase::restoration);
  for (int i = 0; i < p.shape.bounded; ++i) {
    const V mu = select(p.is_fixed(i), V(0), s.mu), least = kEpsilon * p.length(i) + 1e-300;
    set_if(mask, p.z_lower(i), mu / (distance_to(p.lower(i), p.x(i) - p.lower(i)) + least));
    set_if(mask, p.z_upper(i), mu / (distance_to(p.upper(i), p.upper(i) - p.x(i)) + least));
    set_if(mask, p.held(i), 0);
  }
  for (int j = 0; j < p.shape.dynamic; ++j) set_if(mask, p.y(j), 0);
  for (int j = p.shape.dynamic; j < p.shape.equalities; ++j)
    set_if(mask, p.y(j), select(restoring, s.range * squared(p.inverse_range(j)) * p.row(j), V(0)));
  for (int j = p.shape.equalities; j < p.shape.m; ++j) {
    const V row = p.row(j);
    V slack = greater(magnitude(row), s.clearance * p.range(j));
    if (any(mask && restoring)) {
      // The slack that minimises the row's square beside the barrier.
      const V area = s.mu * squared(p.range(j)) / s.range;
      const V sum = 0.5 * (root(squared(row) + 4 * area) + magnitude(row));
      set_if(restoring, slack, select(row > 0, area / sum, sum));
    }
    set_if(mask, p.slack(j), slack);
    set_if(mask, p.y(j), s.mu / slack);
    set_if(mask, p.active(j), 0);
  }
  set_if(mask, s.damping, kFirstDamping), set_if(mask, s.relief, kFirstRelief);
  set_if(mask, s.needed, 0), set_if(mask, s.stiffness, kFirstStiffness);
  set_if(mask, s.failures, 0), set_if(mask, s.jams, 0);
}

/// Whether the damping is about what negative curvature has called for.
template <class P>
SUPERLIN_SMALL auto is_bent(const P& p) {
  return p.state.needed > 0 && p.state.damping >= 0.1 * p.state.needed;
}

/// Steps from a symmetric start would keep its symmetry, and creep along a ridge to a saddle. So
/// where there is negative curvature, the right side is shaken a little.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void break_symmetry(const P& p, const M& mask) {
  V force = 0;
  for (int i = 0; i < p.shape.n; ++i) force = mul_add(magnitude(p.rhs(i)), p.length(i), force);
  force = select(mask, force * (kShake / p.shape.n), V(0));
  for (int i = 0; i < p.shape.n; ++i)
    p.rhs(i) = mul_add(force * arbitrary(i, 0), p.inverse_length(i), p.rhs(i));
}

/// The Newton system of the barrier problem. Lanes outside the mask keep their weights, and get a
/// right side that means nothing.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void pose_barrier_step(const P& p, const M& mask) {
  const auto& s = p.state;
  const M restoring = p.in(Phase::restoration);
  const V damping = s.damping * s.range;
  for (int i = 0; i < p.shape.bounded; ++i) {
    const M fixed = p.is_fixed(i);
    const V unit = squared(p.inverse_length(i));
    const V below = select(fixed, V(0), 1 / distance_to(p.lower(i), p.x(i) - p.lower(i)));
    const V above = select(fixed, V(0), 1 / distance_to(p.upper(i), p.upper(i) - p.x(i)));
    set_if(mask, p.near_lower(i), below), set_if(mask, p.near_upper(i), above);
    set_if(mask, p.shift(i),
           select(fixed, kHolding * s.range,
                  mul_add(p.z_lower(i), below, mul_add(p.z_upper(i), above, damping * unit))));
    p.rhs(i) = select(fixed, V(0), s.mu * (below - above) - p.residual(i));
  }
  for (int i = p.shape.bounded; i < p.shape.n; ++i) {
    set_if(mask, p.shift(i), damping * squared(p.inverse_length(i)));
    p.rhs(i) = -p.residual(i);
  }
  if (any(mask && is_bent(p))) break_symmetry(p, mask && is_bent(p));
  for (int j = 0; j < p.shape.dynamic; ++j) p.row_rhs(j) = -p.row(j);
  const V give = select(restoring, 1 / s.range, V(0));
  for (int j = p.shape.dynamic; j < p.shape.m; ++j) {
    const V y = p.y(j);
    V weight = select(restoring, V(1), stiffness_of(p, j)) * s.range * squared(p.inverse_range(j));
    V right = give * squared(p.range(j)) * y - p.row(j);
    if (j >= p.shape.equalities) {
      const V inverse = 1 / (p.slack(j) * y);
      set_if(mask, p.inverse_product(j), inverse);
      right = neg_mul_add(s.mu * inverse, p.slack(j), right);
      weight = y * weight / mul_add(p.slack(j), weight, y);
    }
    set_weight(p, mask, j, weight);
    p.row_rhs(j) = right;
  }
}

/// Takes the solved step for the line search. Returns the scaled residuals that the rows' finite
/// weights leave of the linearised constraints.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE V take_barrier_step(const P& p, const M& mask) {
  auto& s = p.state;
  const M restoring = p.in(Phase::restoration);
  // `nearest` is the largest share of a distance to a bound that the step covers.
  V norm = 0, along_f = 0, along_logarithms = 0, nearest = 0;
  for (int i = 0; i < p.shape.n; ++i) {
    const V step = p.rhs(i);
    norm = greater(magnitude(step) * p.inverse_length(i), norm);
    along_f = mul_add(p.gradient(i), step, along_f);
    if (i >= p.shape.bounded) continue;
    const V away = step * p.near_lower(i), toward = step * p.near_upper(i);
    along_logarithms = along_logarithms + (away - toward);
    nearest = greater(greater(-away, toward), nearest);
  }
  V pull = 0, strain = 0, along_squares = 0, left = 0;
  for (int j = 0; j < p.shape.m; ++j) {
    const V y = p.y(j), change = p.row_rhs(j);
    V residual = p.row(j);
    if (j >= p.shape.equalities) {
      const V slack = p.slack(j);
      const V relative = mul_add(s.mu - slack * change, p.inverse_product(j), V(-1));
      set_if(mask, p.slack_step(j), relative * slack);
      along_logarithms = along_logarithms + relative;
      nearest = greater(-relative, nearest);
      residual = residual + slack;
    }
    V own = (y + change) * residual;
    if (j >= p.shape.dynamic) {
      along_squares = along_squares + own;
      own = select(restoring, V(0), own);
      left = mul_add(magnitude(change) * (p.shape.row_place[j] >= 0 ? 1 / kOwnRowFactor : 1.0),
                     p.range(j), left);
    }
    pull = pull + own, strain = strain + magnitude(own);
  }
  const V slope =
      select(restoring, along_squares - 2 * s.merit.objective, along_f) - s.mu * along_logarithms;
  const V alpha = lesser((1 - kLeastRemainder) / nearest, V(1));
  Search<V>& search = s.search;
  set_if(mask, search.alpha, alpha), set_if(mask, search.first_alpha, alpha);
  set_if(mask, search.norm, norm), set_if(mask, search.slope, slope);
  set_if(mask, search.pull, pull);
  set_if(mask, search.gain,
         magnitude(slope) + strain +
             s.range * select(restoring, squared(s.merit.infeasibility), squared(s.merit.worst)));
  return left / (s.stiffness * s.range);
}

}  // namespace superlin::core::interior
