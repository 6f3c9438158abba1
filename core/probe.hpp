// Where derivatives cannot tell a minimum from a saddle or a plateau, f itself is tried nearby.
// The recursion on an arbitrary vector gives the directions: it favours the least curvature.
#pragma once

#include "core/step/damping.hpp"
#include "core/transition.hpp"

namespace superlin::core {

/// Directions before this one come from the recursion; this one is the arbitrary vector itself.
inline constexpr int kPlainDirection = 2;
/// From here on, direction kFirstFace + i lets variable i alone leave its bound.
inline constexpr int kFirstFace = 3;

/// A fixed number in [-1, -1/2] or [1/2, 1].
SUPERLIN_SMALL double arbitrary(int i, unsigned direction) {
  unsigned bits = (static_cast<unsigned>(i) + 1) * 0x9E3779B1U + direction * 0x85EBCA6BU;
  bits = (bits ^ bits >> 15) * 0x2C1B3C6DU;
  bits ^= bits >> 13;
  return (0.5 + (bits >> 1) * 0x1p-32) * ((bits & 1) != 0 ? 1 : -1);
}

template <class P, class V = typename P::Number>
SUPERLIN_SMALL V probe_seed(const P& p, int i) {
  const auto direction = p.state.probe.direction;
  const V seed = select(direction == 0, V(arbitrary(i, 0)),
                        select(direction == 1, V(arbitrary(i, 1)), V(arbitrary(i, 2))));
  return select(p.is_held(i), V(0), seed);
}

template <class P, class V = typename P::Number>
SUPERLIN_SMALL V probe_unit(const P& p, int i) {
  return lesser(p.length(i), V(1));
}

template <class P, class M>
SUPERLIN_RULE void begin_direction(const P& p, const M& mask) {
  set_if(mask, p.state.probe.radius, p.tuning.first_radius);
  set_if(mask, p.state.probe.trend, 0);
  set_if(mask, p.state.probe.rises, 0);
}

template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE void begin_probe(const P& p, Events<V>& events, const MaskOf<V>& mask,
                               const MaskOf<V>& negative, const V& lambda) {
  auto& probe = p.state.probe;
  events.is_in_doubt = events.is_in_doubt || mask;
  set_flag_if(mask, probe.negative, negative);
  set_if(mask, probe.lambda, lambda);
  set_if(mask, probe.direction, 0);
  begin_direction(p, mask);
  M walled = p.spec.fit ? mask : nowhere<V>();
  if (p.spec.bounded) {
    for (const int i : p.variables()) walled = walled || (p.is_binding(i) && !p.is_fixed(i));
  }
  set_flag_if(mask, probe.walled, P::Team::some(walled));
}

template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE void propose_probe(const P& p, Events<V>& events, const MaskOf<V>& probing) {
  auto& s = p.state;
  const M ready = probing && s.step.solved;
  set_if(probing && !ready, s.probe.lambda, s.probe.lambda * 4);
  end_with(p, events, probing && !(s.probe.lambda < p.tuning.huge), Status::stalled);
  const auto direction = p.spare();
  V norm = p.tuning.tiny;
  for (const int i : p.variables()) {
    direction[i] = select(s.probe.direction == kPlainDirection, probe_seed(p, i) * probe_unit(p, i),
                          p.step(i));
    norm = greater(magnitude(direction[i]) / probe_unit(p, i), norm);
  }
  norm = P::Team::most(norm);
  V extent = 0, moved = 0;
  M blocked = nowhere<V>();
  for (const int i : p.variables()) {
    const V x = p.x(i), step = direction[i] / norm * s.probe.radius, trial = p.clamp(i, x + step);
    set_if(ready, p.trial(i), trial);
    blocked = blocked || (trial == x && x + step != x);
    extent = greater(magnitude(step) / p.length(i), extent);
    moved = greater(magnitude(trial - x), moved);
  }
  blocked = P::Team::some(blocked);
  extent = P::Team::most(extent);
  moved = P::Team::most(moved);
  // A bound in the way is a wall, and so is having no free direction at all.
  count_if(ready && ((blocked && moved == V(0)) || extent == V(0)), s.probe.rises);
  set_if(ready, s.probe.extent, select(extent > V(0), extent, V(1)));
  set_if(ready, s.step.norm, moved);
  s.trial_is_ready = s.trial_is_ready || ready;
}

/// Whether the gradient is nothing beside the changes that the curvature makes.
template <class P, class V = typename P::Number>
SUPERLIN_RULE auto looks_stationary(const P& p) {
  if (p.spec.by_gradient) return p.meets_gradient_tolerance();
  V pull = 0;
  for (const int i : p.variables()) pull = greater(magnitude(p.slope(i)) * p.length(i), pull);
  return P::Team::most(pull) <= p.tuning.stationary_share * energy(p);
}

/// No probe found a way down.
template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE void end_probe(const P& p, Events<V>& events, const MaskOf<V>& ended) {
  auto& s = p.state;
  const M negative = ended && s.probe.negative;
  // The negative curvature may point out of the bounds: check again without those on them.
  M again = nowhere<V>();
  for (const int i : p.variables()) {
    if (p.spec.bounded) {
      const M pins = negative && p.is_loose(i);
      set_if(pins, p.binding(i), 1);
      again = again || pins;
    }
    if (!p.spec.fit)
      set_if(ended, p.radius(i), greater(p.radius(i), p.tuning.first_radius * probe_unit(p, i)));
  }
  again = P::Team::some(again);
  end_with(p, events, ended && !again, Status::stalled);
  s.status.set_if(ended && !negative && s.probe.walled, Status::converged);
  if (!any(negative)) return;
  s.status.set_if(negative && !again && looks_stationary(p), Status::saddle);
  s.check.pinned = s.check.pinned || again;
  set_if(again, s.check.rung, 0);
  events.has_curvature = events.has_curvature || again;
}

/// After a probe that was not lower. The radius grows while f is flat and, to find known negative
/// curvature, shrinks while f rises on both sides.
template <class P, class V, class M = MaskOf<V>, class Whole = WholeOf<V>>
SUPERLIN_RULE void advance_probe(const P& p, Events<V>& events, const MaskOf<V>& probed,
                                 const MaskOf<V>& rose) {
  auto& probe = p.state.probe;
  const V factor = p.tuning.radius_factor;
  count_if(probed && rose, probe.rises);
  const M pair_done = probed && probe.radius < V(0);
  set_if(probed, probe.radius, -probe.radius);
  const M walled = pair_done && probe.rises >= 2;
  probe.walled = probe.walled || walled;
  set_if(pair_done, probe.rises, 0);
  const M shrink =
      walled && probe.negative && probe.trend <= 0 && probe.trend > -p.tuning.most_shrinkings;
  const M grow = pair_done && !walled && probe.trend >= 0 && probe.extent * factor < V(1);
  set_if(shrink || grow, probe.radius, probe.radius * select(grow, factor, 1 / factor));
  set_if(shrink || grow, probe.trend, probe.trend + select(grow, Whole(1), Whole(-1)));

  const M next = pair_done && !shrink && !grow;
  count_if(next, probe.direction);
  begin_direction(p, next);
  const M past = next && probe.direction > select(probe.walled, Whole(kPlainDirection - 1),
                                                  Whole(kPlainDirection));
  if (!any(past)) return;
  const Whole none = kFirstFace + p.spec.n;
  Whole face = none;
  for (const int i : p.variables()) {
    if (!p.spec.bounded) break;
    set_if(face == none && p.is_loose(i) && probe.direction <= kFirstFace + i, face,
           kFirstFace + i);
  }
  face = P::Team::least(face);
  set_if(face == none, face, -1);
  set_if(past, probe.direction, face);
  if (any(past && face < 0)) end_probe(p, events, past && face < 0);
}

}  // namespace superlin::core
