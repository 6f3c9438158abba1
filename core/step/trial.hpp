// From a solved step to the trial point, with its size and what the model expects of it.
#pragma once

#include "core/step/bounds.hpp"
#include "core/step/sloppy.hpp"

namespace superlin::core {

template <class V>
struct Measure {
  /// Within the tolerance.
  MaskOf<V> is_small;
  /// Half of g . step: what Newton's step would gain.
  V decrement;
};

/// Stores whether the step is small or near, which it also is once noise is all that it measures.
template <class P, class M, class V>
SUPERLIN_SMALL void store_size(const P& p, const M& mask, const Measure<V>& step, const M& near,
                               const V& predicted) {
  auto& s = p.state;
  const M at_noise = step.decrement <= s.noise;
  M small = step.is_small || (at_noise && predicted >= p.tuning.stagnant_share * s.step.predicted);
  if (p.spec.scheme == Scheme::dense && !p.spec.exact)
    small = small || s.step.stiffness() < p.tuning.least_stiffness;
  set_flag_if(mask, s.step.is_small, small);
  set_flag_if(mask, s.step.is_near, small || near || at_noise);
}

template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE Measure<V> place_trial(const P& p, const M& mask) {
  auto& s = p.state;
  const auto& tuning = p.tuning;
  const auto taken = p.spare();
  M small = mask, near = mask, lands = nowhere<V>();
  V slope = 0, unclamped_slope = 0, scaled = 0, norm = 0, spread = 0;
  for (const int i : p.variables()) {
    const V x = p.x(i), g = p.gradient(i), from = pass_origin(p, i);
    const V trial = p.clamp(i, from - p.step(i));
    const V step = p.spec.bounded ? x - from + p.step(i) : p.step(i), length = magnitude(step);
    if (p.spec.bounded) lands = lands || (trial != x && p.is_on_bound(i, trial));
    set_if(mask, p.trial(i), trial);
    taken[i] = x - trial;
    slope = mul_add(g, taken[i], slope);
    unclamped_slope = mul_add(g, step, unclamped_slope);
    scaled = mul_add(p.scale(i) * taken[i], taken[i], scaled);
    norm = greater(magnitude(taken[i]), norm);

    const V unit = lesser(p.reach(i), V(1)), allowed = p.allowed_step(i);
    small = small && length <= allowed;
    near = near && length <= mul_add(magnitude(x), V(tuning.near_size), unit * tuning.near_reach);
    if (p.spec.fit) continue;
    set_if(mask, p.radius(i),
           lesser(tuning.radius_tolerances * (allowed + length),
                  mul_add(unit, V(tuning.radius_reach), tuning.radius_steps * length)));
    spread = mul_add(p.curvature(i) * allowed, allowed, spread);
  }
  using Team = typename P::Team;
  small = Team::every(small), near = Team::every(near), lands = Team::some(lands);
  slope = Team::sum(slope), scaled = Team::sum(scaled), spread = Team::sum(spread);
  norm = Team::most(norm);

  const V decrement = V(0.5) * magnitude(Team::sum(unclamped_slope));
  if (p.spec.bounded) set_flag_if(mask, s.step.lands, lands);
  set_flag_if(mask, s.step.is_short,
              p.spec.fit ? near || decrement <= tuning.short_gain * p.misfit() : near);
  set_if(mask, s.step.slope, slope);
  set_if(mask, s.step.scaled, scaled);
  set_if(mask, s.step.norm, norm);
  if (!p.spec.fit)
    set_if(mask, s.value_radius, tuning.value_radius_errors * (s.noise + decrement + spread));
  if (p.spec.sloppy) {
    near = small = small || decrement <= V(p.spec.tolerance) * likelihood_unit(p);
  } else if (p.spec.fit && !p.spec.by_gradient) {
    // The step in units of the standard errors, which no choice of parameters changes.
    small = p.spec.single
                ? mask && is_small_in_single(p, decrement)
                : small || decrement <= V(p.spec.tolerance * p.spec.tolerance) * p.cost_size();
    near = near || decrement <= tuning.near_gain * p.misfit();
  }
  const V predicted = p.spec.exact ? slope : neg_mul_add(V(0.5), curving(p, taken), slope);
  Measure<V> measure{small, decrement};
  store_size(p, mask, measure, near, predicted);
  set_if(mask, s.step.predicted, predicted);
  return measure;
}

}  // namespace superlin::core
