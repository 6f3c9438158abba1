// Where derivatives cannot tell a minimum from a saddle or a plateau, f itself is tried nearby.
// The recursion on an arbitrary vector gives the directions: it favours the least curvature.
#pragma once

#include "core/damping.hpp"

namespace superlin::rules {

inline constexpr Real kFirstRadius = 1e-3;
inline constexpr Real kRadiusFactor = 30;
/// Directions before this one come from the recursion; this one is the arbitrary vector itself.
inline constexpr Real kPlainDirection = 2;
/// From here on, direction kFirstFace + i lets variable i alone leave its bound.
inline constexpr Real kFirstFace = 3;

/// A fixed number in [-1, -1/2] or [1/2, 1].
SUPERLIN_SMALL Real arbitrary(int i, unsigned direction) {
  unsigned bits = (static_cast<unsigned>(i) + 1) * 0x9E3779B1U + direction * 0x85EBCA6BU;
  bits = (bits ^ bits >> 15) * 0x2C1B3C6DU;
  bits ^= bits >> 13;
  return (0.5 + (bits >> 1) * 0x1p-32) * ((bits & 1) != 0 ? 1 : -1);
}

template <class P, class V = typename P::Number>
SUPERLIN_SMALL V probe_seed(const P& p, int i) {
  const V direction = p[kProbeDirection];
  return select(p.is_held(i), 0,
                select(direction == 0, arbitrary(i, 0),
                       select(direction == 1, arbitrary(i, 1), arbitrary(i, 2))));
}

template <class P, class V = typename P::Number>
SUPERLIN_SMALL V probe_unit(const P& p, int i) {
  return lesser(p.length(i), 1);
}

template <class P, class M>
SUPERLIN_RULE void begin_direction(const P& p, const M& mask) {
  set_if(mask, p[kProbeRadius], kFirstRadius);
  set_if(mask, p[kProbeTrend], 0);
  set_if(mask, p[kProbeRose], 0);
}

template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void begin_probe(const P& p, const M& mask, const M& negative) {
  const Plan& plan = p.plan;
  set_if(mask, p.mode(), mode::probe);
  set_if(mask, p[kNegative], select(negative, 1, 0));
  set_if(mask, p[kProbeDirection], 0);
  set_if(mask, p[kWalled], plan.fit ? 1 : 0);
  begin_direction(p, mask);
  for (int i = 0; i < plan.n && plan.bounded; ++i)
    set_if(mask && p.is_binding(i) && !p.is_fixed(i), p[kWalled], 1);
}

template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void propose_probe(const P& p, const M& probing) {
  const Plan& plan = p.plan;
  const M ready = probing && p.has(kSolved);
  set_if(probing && !ready, p[kProbeLambda], p[kProbeLambda] * 4);
  p.finish(probing && !(p[kProbeLambda] < kHuge), status::stalled);
  const auto direction = p.at(plan.spare);
  V norm = kTiny;
  for (int i = 0; i < plan.n; ++i) {
    direction[i] = select(p[kProbeDirection] == kPlainDirection,
                          probe_seed(p, i) * probe_unit(p, i), p.cells[plan.step + i]);
    norm = greater(magnitude(direction[i]) / probe_unit(p, i), norm);
  }
  V extent = 0, moved = 0;
  M blocked = V(0) != 0;
  for (int i = 0; i < plan.n; ++i) {
    const V x = p.cells[plan.x + i], step = direction[i] / norm * p[kProbeRadius];
    const V trial = p.clamp(i, x + step);
    set_if(ready, p.cells[plan.trial + i], trial);
    blocked = blocked || (trial == x && x + step != x);
    extent = greater(magnitude(step) / p.length(i), extent);
    moved = greater(magnitude(trial - x), moved);
  }
  // A bound in the way is a wall, and so is having no free direction at all.
  set_if(ready && ((blocked && moved == 0) || extent == 0), p[kProbeRose], p[kProbeRose] + 1);
  set_if(ready, p[kProbeExtent], select(extent > 0, extent, 1));
  set_if(ready, p[kStepNorm], moved);
  set_if(ready, p[kReady], 1);
}

/// Whether the gradient is nothing beside the changes that the curvature makes.
template <class P, class V = typename P::Number>
SUPERLIN_RULE auto looks_stationary(const P& p) {
  if (p.plan.gradient_tolerance >= 0) return p[kGradientNorm] <= p.plan.gradient_tolerance;
  V pull = 0;
  for (int i = 0; i < p.plan.n; ++i) pull = greater(magnitude(p.slope(i)) * p.length(i), pull);
  return pull <= 1e-7 * energy(p);
}

/// No probe found a way down.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void end_probe(const P& p, const M& ended) {
  const Plan& plan = p.plan;
  const M negative = ended && p.has(kNegative);
  // The negative curvature may point out of the bounds: check again without those on them.
  M again = V(0) != 0;
  for (int i = 0; i < plan.n; ++i) {
    if (plan.bounded) {
      const M pins = negative && p.is_loose(i);
      set_if(pins, p.cells[plan.binding + i], 1);
      again = again || pins;
    }
    if (!plan.fit)
      set_if(ended, p.cells[plan.radius + i],
             greater(p.cells[plan.radius + i], kFirstRadius * probe_unit(p, i)));
  }
  p.finish(ended && !negative, select(p.has(kWalled), status::converged, status::stalled));
  if (!any(negative)) return;
  p.finish(negative && !again, select(looks_stationary(p), status::saddle, status::stalled));
  set_if(again, p[kPinned], 1);
  set_if(again, p[kRung], 0);
  set_if(again, p.mode(), mode::check);
}

/// After a probe that was not lower. The radius grows while f is flat and, to find known negative
/// curvature, shrinks while f rises on both sides.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void advance_probe(const P& p, const M& probed, const M& rose) {
  set_if(probed && rose, p[kProbeRose], p[kProbeRose] + 1);
  const M pair_done = probed && p[kProbeRadius] < 0;
  set_if(probed, p[kProbeRadius], -p[kProbeRadius]);
  const M walled = pair_done && p[kProbeRose] >= 2;
  set_if(walled, p[kWalled], 1);
  set_if(pair_done, p[kProbeRose], 0);
  const M shrink = walled && p.has(kNegative) && p[kProbeTrend] <= 0 && p[kProbeTrend] > -6;
  const M grow = pair_done && !walled && p[kProbeTrend] >= 0 && p[kProbeExtent] * kRadiusFactor < 1;
  set_if(shrink || grow, p[kProbeRadius],
         p[kProbeRadius] * select(grow, kRadiusFactor, 1 / kRadiusFactor));
  set_if(shrink || grow, p[kProbeTrend], p[kProbeTrend] + select(grow, 1, -1));
  const M next = pair_done && !shrink && !grow;
  set_if(next, p[kProbeDirection], p[kProbeDirection] + 1);
  begin_direction(p, next);
  const M past =
      next && p[kProbeDirection] > select(p.has(kWalled), kPlainDirection - 1, kPlainDirection);
  V face = kInfinity;
  for (int i = p.plan.n - 1; i >= 0 && p.plan.bounded && any(past); --i)
    set_if(p.is_loose(i) && p[kProbeDirection] <= kFirstFace + i, face, kFirstFace + i);
  set_if(past, p[kProbeDirection], face);
  const M ended = past && face == kInfinity;
  if (any(ended)) end_probe(p, ended);
}

}  // namespace superlin::rules
