// Bounds. A step minimises the quadratic model over the box in passes, a round each: a pass solves
// over the free variables, and where that leaves the box it stops some of them on their bounds.
// Between passes the trial's cells hold the point reached so far.
#pragma once

#include "core/step/recursion.hpp"

namespace superlin::core {

/// Whether the variable is fixed, or its gradient at the trial pushes it against a bound.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL auto binds_at_trial(const P& p, int i) {
  const V x = p.trial(i), g = p.trial_gradient(i);
  const auto low = x <= p.lower(i), high = x >= p.upper(i);
  return (low && (high || g > 0)) || (high && g < 0);
}

/// Starts again a little inside the bounds, where a start on them had no finite value or slope.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M move_inside(const P& p, const M& mask) {
  M moved = nowhere<V>();
  for (const int i : p.variables()) {
    const V x = p.trial(i), low = p.lower(i), high = p.upper(i);
    const V depth = p.tuning.inside_share * lesser(high - low, greater(magnitude(x), V(1)));
    const V inside = select(x <= low, x + depth, select(x >= high, x - depth, x));
    const M moves = mask && low < inside && inside < high && inside != x;
    set_if(moves, p.trial(i), inside);
    moved = moved || moves;
  }
  return P::Team::some(moved);
}

/// Where this pass began.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V pass_origin(const P& p, int i) {
  const V x = p.x(i);
  return p.spec.bounded ? select(p.state.passes.count > 0, p.trial(i), x) : x;
}

/// Moves the right side from x to the point that earlier passes reached.
template <class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE void resume_pass(const P& p) {
  const M resuming = p.state.passes.count > 0, damped = p.state.step.factorises;
  set_if(resuming && damped, p.state.step.depth, 0);
  const auto taken = p.spare(), change = taken + p.spec.n;
  for (const int i : p.variables()) taken[i] = p.x(i) - pass_origin(p, i);
  multiply_hessian(p, taken, change);
  for (const int i : p.variables()) {
    const V pulled = mul_add(select(damped, p.shift(i), 0), taken[i], change[i]);
    set_if(resuming, p.rhs(i), select(p.is_held(i), 0, p.gradient(i) - pulled));
  }
}

/// The share of this pass's step at which the variable meets a bound, or infinity.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V breakpoint(const P& p, int i) {
  const V from = pass_origin(p, i), step = p.step(i);
  const V stop = p.clamp(i, from - step);
  return select(stop == from - step, V(p.tuning.infinity), (from - stop) / step);
}

/// What the model gains from x to `share` of this pass's step, projected into the box.
template <class P, class V = typename P::Number>
SUPERLIN_RULE V projected_gain(const P& p, const V& share) {
  const auto taken = p.spare();
  V slope = 0;
  for (const int i : p.variables()) {
    taken[i] = p.x(i) - p.clamp(i, neg_mul_add(share, p.step(i), pass_origin(p, i)));
    slope = mul_add(p.gradient(i), taken[i], slope);
  }
  return neg_mul_add(V(0.5), curving(p, taken), P::Team::sum(slope));
}

/// Follows the projected step as far as it beats the first breakpoint, so that one pass can stop
/// many variables and none makes the model worse. Returns where another pass must follow.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M stop_on_bounds(const P& p, const M& crossing) {
  V share = 1, hoped = 0;
  for (const int i : p.variables()) {
    share = lesser(breakpoint(p, i), share);
    hoped = mul_add(p.rhs(i), p.step(i), hoped);
  }
  share = P::Team::least(share);
  hoped = P::Team::sum(hoped);
  const M own = p.in(Mode::step);
  const V whole = projected_gain(p, V(1));
  const M enough = own && p.state.passes.count == 0 && whole >= p.tuning.enough_gain * hoped;
  M searching = crossing && !enough;
  set_if(enough, share, 1);
  const V to_beat = any(searching) ? projected_gain(p, share) : whole;
  for (typename P::Real tried = 1;
       tried > p.tuning.least_projected_share && any(searching && share < tried); tried /= 4) {
    const V gain = tried == 1 ? whole : projected_gain(p, V(tried));
    const M better = searching && share < tried && gain >= to_beat;
    set_if(better, share, tried);
    searching = searching && !better;
  }
  M any_free = nowhere<V>();
  for (const int i : p.variables()) {
    const V from = pass_origin(p, i), step = p.step(i);
    const M stops = crossing && breakpoint(p, i) <= share;
    set_if(crossing, p.trial(i), p.clamp(i, neg_mul_add(select(stops, 1, share), step, from)));
    set_if(crossing, p.step(i), 0);
    set_if(stops, p.held(i), 1);
    any_free = any_free || !p.is_held(i);
  }
  any_free = P::Team::some(any_free);
  count_if(crossing, p.state.passes.count);
  return crossing && !enough &&
         !(own && (!any_free || p.state.passes.count >= WholeOf<V>(p.tuning.most_own_passes)));
}

/// Once in a check, frees the held variables that the model does not press firmly against their
/// bounds: their slope may point inward once the others have moved, or their curvature may fall.
/// Returns where it freed any.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M release(const P& p, const M& checking) {
  M wanted = nowhere<V>(), released = wanted;
  for (const int i : p.variables()) wanted = wanted || (p.is_held(i) && !p.is_fixed(i));
  wanted = P::Team::some(wanted) && checking && !p.state.passes.released && !p.state.check.pinned;
  if (!any(wanted)) return wanted;
  const auto taken = p.spare(), change = taken + p.spec.n, doubt = p.rhs();
  // A fit's matrix has no negative curvature to find.
  for (const int i : p.variables()) taken[i] = p.spec.fit ? V(0) : p.allowed_step(i);
  multiply_sizes(p, taken, doubt);
  for (const int i : p.variables()) taken[i] = p.x(i) - pass_origin(p, i) + p.step(i);
  multiply_hessian(p, taken, change);
  for (const int i : p.variables()) {
    const V slope = p.gradient(i) - change[i];
    const V outward = select(pass_origin(p, i) <= p.lower(i), slope, -slope);
    const M frees = wanted && p.is_held(i) && !p.is_fixed(i) && outward < doubt[i];
    set_if(frees, p.held(i), 0);
    set_if(frees, p.binding(i), 0);
    released = released || frees;
  }
  released = P::Team::some(released);
  if (!any(released)) return released;
  for (const int i : p.variables()) set_if(released, p.trial(i), pass_origin(p, i) - p.step(i));
  p.state.passes.released = p.state.passes.released || released;
  count_if(released, p.state.passes.count);
  return released;
}

/// After a solve. Returns where the step needs another pass.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M end_pass(const P& p, const M& own, const M& checking) {
  // A matrix that was near singular stays suspect, though fewer variables are free now.
  set_if(p.state.passes.count > 0, p.state.step.damped_share,
         greater(p.state.passes.damped_share, p.state.step.damped_share));
  p.state.passes.damped_share = p.state.step.damped_share;
  M crossing = nowhere<V>();
  for (const int i : p.variables()) {
    V& step = p.step(i);
    set_if(p.is_held(i), step, 0);
    const V target = pass_origin(p, i) - step;
    crossing = crossing || target < p.lower(i) || target > p.upper(i);
  }
  // The published methods, and those without coupling, are only projected.
  const bool projects = p.spec.exact || p.spec.scheme == Scheme::elementwise;
  crossing = P::Team::some(crossing) && (projects ? checking : own || checking);
  M again = crossing;
  if (any(crossing)) again = stop_on_bounds(p, crossing);
  if (any(checking && !crossing)) again = again || release(p, checking && !crossing);
  return again;
}

}  // namespace superlin::core
