// Bounds. A step minimises the quadratic model over the box in passes, a round each: a pass solves
// over the free variables, and where that leaves the box it stops some of them on their bounds.
// Between passes the trial's cells hold the point reached so far.
#pragma once

#include "core/step/recursion.hpp"

namespace superlin::rules {

/// The method's own step may stop short of the model's minimum. A check may not.
inline constexpr Real kMostOwnPasses = 8;

/// Whether the variable is fixed, or its gradient at the trial pushes it against a bound.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL auto binds_at_trial(const P& p, int i) {
  const Plan& plan = p.plan;
  const V x = p.cells[plan.trial + i], g = p.cells[plan.trial_gradient + i];
  const auto low = x <= p.cells[plan.lower + i], high = x >= p.cells[plan.upper + i];
  return (low && (high || g > 0)) || (high && g < 0);
}

/// Starts again a little inside the bounds, where a start on them had no finite value or slope.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M move_inside(const P& p, const M& mask) {
  const Plan& plan = p.plan;
  M moved = V(0) != 0;
  for (int i = 0; i < plan.n; ++i) {
    const V x = p.cells[plan.trial + i], low = p.cells[plan.lower + i],
            high = p.cells[plan.upper + i];
    const V depth = 1e-3 * lesser(high - low, greater(magnitude(x), 1));
    const V inside = select(x <= low, x + depth, select(x >= high, x - depth, x));
    const M moves = mask && low < inside && inside < high && inside != x;
    set_if(moves, p.cells[plan.trial + i], inside);
    moved = moved || moves;
  }
  return moved;
}

/// Where this pass began.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V pass_origin(const P& p, int i) {
  const V x = p.cells[p.plan.x + i];
  return p.plan.bounded ? select(p.has(kPass), p.cells[p.plan.trial + i], x) : x;
}

/// Moves the right side from x to the point that earlier passes reached.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void resume_pass(const P& p, const M& resuming, const M& damped) {
  const Plan& plan = p.plan;
  const auto taken = p.at(plan.spare), change = taken + plan.n;
  for (int i = 0; i < plan.n; ++i) taken[i] = p.cells[plan.x + i] - pass_origin(p, i);
  multiply_hessian(p, taken, change);
  for (int i = 0; i < plan.n; ++i) {
    const V pulled = mul_add(select(damped, p.cells[plan.shift + i], 0), taken[i], change[i]);
    set_if(resuming, p.cells[plan.rhs + i],
           select(p.is_held(i), 0, p.cells[plan.gradient + i] - pulled));
  }
}

/// The share of this pass's step at which the variable meets a bound, or infinity.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V breakpoint(const P& p, int i) {
  const V from = pass_origin(p, i), step = p.cells[p.plan.step + i];
  const V stop = p.clamp(i, from - step);
  return select(stop == from - step, kInfinity, (from - stop) / step);
}

/// What the model gains from x to `share` of this pass's step, projected into the box.
template <class P, class V = typename P::Number>
SUPERLIN_RULE V projected_gain(const P& p, const V& share) {
  const Plan& plan = p.plan;
  const auto taken = p.at(plan.spare);
  V slope = 0;
  for (int i = 0; i < plan.n; ++i) {
    taken[i] = p.cells[plan.x + i] -
               p.clamp(i, neg_mul_add(share, p.cells[plan.step + i], pass_origin(p, i)));
    slope = mul_add(p.cells[plan.gradient + i], taken[i], slope);
  }
  return neg_mul_add(0.5, curving(p, taken), slope);
}

/// Follows the projected step as far as it beats the first breakpoint, so that one pass can stop
/// many variables and none makes the model worse. Returns where another pass must follow.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M stop_on_bounds(const P& p, const M& crossing) {
  const Plan& plan = p.plan;
  V share = 1, hoped = 0;
  for (int i = 0; i < plan.n; ++i) {
    share = lesser(breakpoint(p, i), share);
    hoped = mul_add(p.cells[plan.rhs + i], p.cells[plan.step + i], hoped);
  }
  const M own = p.mode() == mode::step;
  const V whole = projected_gain(p, V(1));
  const M enough = own && !p.has(kPass) && whole >= 0.45 * hoped;
  M searching = crossing && !enough;
  set_if(enough, share, 1);
  const V to_beat = any(searching) ? projected_gain(p, share) : whole;
  for (Real tried = 1; tried > 0.01 && any(searching && share < tried); tried /= 4) {
    const V gain = tried == 1 ? whole : projected_gain(p, V(tried));
    const M better = searching && share < tried && gain >= to_beat;
    set_if(better, share, tried);
    searching = searching && !better;
  }
  M any_free = V(0) != 0;
  for (int i = 0; i < plan.n; ++i) {
    const V from = pass_origin(p, i), step = p.cells[plan.step + i];
    const M stops = crossing && breakpoint(p, i) <= share;
    set_if(crossing, p.cells[plan.trial + i],
           p.clamp(i, neg_mul_add(select(stops, 1, share), step, from)));
    set_if(crossing, p.cells[plan.step + i], 0);
    set_if(stops, p.cells[plan.held + i], 1);
    any_free = any_free || !p.is_held(i);
  }
  set_if(crossing, p[kPass], p[kPass] + 1);
  return crossing && !enough && !(own && (!any_free || p[kPass] >= kMostOwnPasses));
}

/// Once in a check, frees the held variables that the model does not press firmly against their
/// bounds: their slope may point inward once the others have moved, or their curvature may fall.
/// Returns where it freed any.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M release(const P& p, const M& checking) {
  const Plan& plan = p.plan;
  M wanted = V(0) != 0, released = wanted;
  for (int i = 0; i < plan.n; ++i) wanted = wanted || (p.is_held(i) && !p.is_fixed(i));
  wanted = wanted && checking && !p.has(kReleased) && !p.has(kPinned);
  if (!any(wanted)) return wanted;
  const auto taken = p.at(plan.spare), change = taken + plan.n, doubt = p.at(plan.rhs);
  // A fit's matrix has no negative curvature to find.
  for (int i = 0; i < plan.n; ++i) taken[i] = plan.fit ? V(0) : allowed_step(p, i);
  multiply_sizes<V>(shape_of(plan), p.at(plan.hessian), taken, doubt);
  for (int i = 0; i < plan.n; ++i)
    taken[i] = p.cells[plan.x + i] - pass_origin(p, i) + p.cells[plan.step + i];
  multiply_hessian(p, taken, change);
  for (int i = 0; i < plan.n; ++i) {
    const V slope = p.cells[plan.gradient + i] - change[i];
    const V outward = select(pass_origin(p, i) <= p.cells[plan.lower + i], slope, -slope);
    const M frees = wanted && p.is_held(i) && !p.is_fixed(i) && outward < doubt[i];
    set_if(frees, p.cells[plan.held + i], 0);
    set_if(frees, p.cells[plan.binding + i], 0);
    released = released || frees;
  }
  for (int i = 0; i < plan.n && any(released); ++i)
    set_if(released, p.cells[plan.trial + i], pass_origin(p, i) - p.cells[plan.step + i]);
  set_if(released, p[kReleased], 1);
  set_if(released, p[kPass], p[kPass] + 1);
  return released;
}

/// After a solve. Returns where the step needs another pass.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M end_pass(const P& p, const M& own, const M& checking) {
  const Plan& plan = p.plan;
  // A matrix that was near singular stays suspect, though fewer variables are free now.
  set_if(p.has(kPass), p[kDampedShare], greater(p[kPassShare], p[kDampedShare]));
  p[kPassShare] = p[kDampedShare];
  M crossing = V(0) != 0;
  for (int i = 0; i < plan.n; ++i) {
    V& step = p.cells[plan.step + i];
    set_if(p.is_held(i), step, 0);
    const V target = pass_origin(p, i) - step;
    crossing = crossing || target < p.cells[plan.lower + i] || target > p.cells[plan.upper + i];
  }
  // The published methods, and those without coupling, are only projected.
  const bool projects = plan.exact || plan.scheme == Scheme::elementwise;
  crossing = crossing && (projects ? checking : own || checking);
  M again = crossing;
  if (any(crossing)) again = stop_on_bounds(p, crossing);
  if (any(checking && !crossing)) again = again || release(p, checking && !crossing);
  return again;
}

}  // namespace superlin::rules
