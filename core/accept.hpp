// Weighing an evaluated trial, and making it the iterate. Nothing here decides what comes next.
#pragma once

#include "core/step/bounds.hpp"
#include "core/step/sloppy.hpp"

namespace superlin::core {

/// What a trial turned out to be.
template <class V>
struct Assessment {
  /// Why it was evaluated: as a start, for its Hessian, or as a step of one of three kinds.
  MaskOf<V> start, refresh, own, newton, probe;
  /// f and the gradient are finite.
  MaskOf<V> usable;
  /// f is about to leave the range of numbers, or has.
  MaskOf<V> overflows;
  /// An own or Newton step that is accepted, and a probe that found f lower.
  MaskOf<V> stepped, lower;
  /// The gradients at both ends confirm the model's prediction.
  MaskOf<V> confirmed;
  /// How far f fell, and that as a share of the prediction.
  V decrease, ratio;
};

/// Whether the curvature has all but vanished at the trial, although f has not.
template <class P, class V = typename P::Number>
SUPERLIN_RULE auto has_flattened(const P& p) {
  V before = 0, after = 0;
  for (const int i : p.variables()) {
    const V area = p.length(i) * p.length(i);
    before = mul_add(p.curvature(i), area, before);
    after = mul_add(magnitude(p.trial_hessian(p.spec.offset(i) + i)), area, after);
  }
  return P::Team::sum(after) <
         p.tuning.plateau_share * lesser(P::Team::sum(before), p.trial_value(1));
}

template <class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE Assessment<V> assess(const P& p) {
  const auto& s = p.state;
  const auto& tuning = p.tuning;
  Assessment<V> a;
  a.start = p.in(Mode::start);
  a.refresh = p.spec.curvature_on_demand ? p.in(Mode::refresh) : nowhere<V>();
  a.own = s.trial_is_ready && p.in(Mode::step);
  a.newton = s.trial_is_ready && p.in(Mode::check);
  a.probe = s.trial_is_ready && p.in(Mode::probe);

  const V value = p.trial_value(0), predicted = s.step.predicted;
  V steepness = 0, end_slope = 0;
  for (const int i : p.variables()) {
    const V g = p.trial_gradient(i), taken = p.x(i) - p.trial(i);
    steepness = steepness + magnitude(p.spec.bounded ? select(binds_at_trial(p, i), V(0), g) : g);
    end_slope = mul_add(p.spec.bounded ? select(taken == V(0), V(0), g) : g, taken, end_slope);
  }
  steepness = P::Team::sum(steepness);
  end_slope = P::Team::sum(end_slope);
  const V total = magnitude(value) + steepness;
  a.usable = total < tuning.infinity;
  a.decrease = s.value - value;
  a.overflows = nowhere<V>();
  if (!p.spec.fit && any(value < tuning.unbounded_value)) {
    a.overflows = (a.own || a.newton || a.probe) && value < tuning.unbounded_value &&
                  (value == -tuning.infinity ||
                   (a.decrease > V(0) && !(total + predicted < tuning.infinity)));
  }
  // Where f's own rounding hides the decrease, the gradients at both ends still measure it.
  const V by_gradients = V(0.5) * (s.step.slope + end_slope);
  const M hidden = predicted <= tuning.noise_margin * s.noise &&
                   a.decrease >= -s.noise * select(a.newton, V(tuning.newton_noise_margin), V(1));
  a.ratio = select(hidden, by_gradients, a.decrease) / predicted;
  // The last hair's breadth to a bound gains too little to measure, and must be crossed.
  if (p.spec.bounded) set_if(hidden && s.step.lands, a.ratio, 1);
  a.stepped = (a.own || a.newton) && a.usable &&
              (p.spec.exact ? a.own : predicted > V(0) && a.ratio > tuning.accepted_ratio);
  // The same slope and curvature fit a rate that ought to vanish, whose leap gains nothing.
  if (p.spec.sloppy)
    a.stepped = a.stepped && !(a.newton && s.check.leaps &&
                               a.decrease <= V(p.spec.tolerance) * likelihood_unit(p));
  // No slope leads back from a plateau, so a shorter step is tried. A kink's plateau is real.
  if (!p.spec.fit && !p.spec.exact && !p.spec.kinks && !p.spec.differences) {
    M levelled = a.own && a.stepped && steepness < tuning.plateau_share * s.gradient_norm;
    if (p.spec.bounded) levelled = levelled && !s.step.lands;
    if (any(levelled)) a.stepped = a.stepped && !(levelled && has_flattened(p));
  }
  a.lower = a.probe && a.usable && a.decrease > tuning.noise_margin * s.noise;
  a.confirmed = magnitude(by_gradients - predicted) < tuning.confirming_error * predicted;
  return a;
}

template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void clear_history(const P& p, const M& start) {
  auto& s = p.state;
  const int n = p.spec.n;
  V size = 1;
  for (const int i : p.variables()) {
    set_if(start, p.reach(i), p.spec.resumed ? p.past(i) : V(0));
    size = greater(magnitude(p.trial(i)), size);
  }
  set_if(start, s.start_size, P::Team::most(size));
  set_if(start, s.start_value, p.trial_value(0));
  set_if(start, s.iterations, p.earlier_iterations());
  set_if(start, s.gradients, p.spec.differences ? select(s.differencing, V(n), V(0)) : V(0));
  set_if(start, s.hessians, 0);
  set_if(start, s.factorisations, 0);
  set_if(start, s.value_radius, 0);
  if (p.spec.kinks) set_if(start, s.stumbles, 0);
  if (p.spec.watches_conditioning)
    set_if(start, s.check.next_review, p.earlier_iterations() + V(p.tuning.first_review));
  set_if(start, s.step.norm, 0);
  set_if(start, s.step.depth, 0);
  set_if(start, s.step.predicted, p.tuning.infinity);
  set_if(start, s.check.last_decrement, p.tuning.infinity);
  s.ill_conditioned = s.ill_conditioned && !start;
  s.check.patient = s.check.patient && !start;
}

/// The safeguard counts an entry that is not finite as zero, and so does a bound that holds.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void adopt_hessian(const P& p, const M& taken, const M& start) {
  const auto from = p.trial_hessian(), to = p.hessian();
  if (!p.spec.fit) {
    M drifted = start;
    for (const int i : p.variables()) {
      const int k = p.spec.offset(i) + i;
      const M holds = magnitude(from[k] - to[k]) <= p.tuning.drift * magnitude(from[k]);
      drifted = drifted || (!p.is_binding(i) && !holds);
    }
    set_flag_if(taken, p.state.check.drifted, P::Team::some(drifted));
  }
  P::Team::wait();
  if (p.spec.exact) {
    for (const int i : p.variables()) {
      for (int j = p.spec.first(i), k = p.spec.offset(i) + j; j <= i; ++j, ++k) {
        const M is_zero = !is_finite(from[k]) && (p.is_binding(i) || p.is_binding(j));
        set_if(taken, to[k], select(is_zero, V(0), from[k]));
      }
    }
  } else {
    for (const int k : P::Team::share(p.spec.entries))
      set_if(taken, to[k], select(is_finite(from[k]), from[k], V(0)));
  }
  P::Team::wait();
  for (int k = 0; k < p.spec.entries && p.spec.orthogonal; ++k)
    set_if(taken, p.triangle(k), p.trial_extra(p.spec.n + k));
}

/// Rounding in f comes from its terms, and from x itself.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void estimate_noise(const P& p, const M& taken) {
  auto& s = p.state;
  V linear = 0, quadratic = 0;
  for (const int i : p.variables()) {
    const V x = magnitude(p.x(i));
    linear = mul_add(magnitude(p.slope(i)), x, linear);
    quadratic = mul_add(p.curvature(i) * x, x, quadratic);
  }
  linear = P::Team::sum(linear);
  quadratic = P::Team::sum(quadratic);
  if (p.spec.single) quadratic = quadratic + p.trial_extra(0);
  // A residual's error is that of the model's value, whose size is about sqrt(quadratic).
  const V terms = p.spec.fit ? p.cost_size() + root(p.cost_size()) * root(quadratic) : s.magnitude;
  const V from_x = mul_add(V(p.tuning.squared_errors * p.tuning.epsilon), quadratic, linear);
  set_if(taken, s.noise, V(p.spec.relative_noise) * terms + p.tuning.epsilon * from_x);
}

/// Makes the trial the iterate: where it `moved`, and where it was evaluated for its Hessian.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void adopt(const P& p, const Assessment<V>& trial, const M& moved) {
  auto& s = p.state;
  const M taken = moved || trial.refresh;
  V norm = 0;
  for (const int i : p.variables()) {
    V gradient = p.trial_gradient(i), slope = gradient;
    if (p.spec.bounded) {
      const M binds = binds_at_trial(p, i);
      set_if(taken, p.binding(i), select(binds, V(1), V(0)));
      set_if(binds, slope, 0);
      // An infinite slope against a bound must stay harmless in a product with no step.
      set_if(binds, gradient, lesser(greater(gradient, V(-p.tuning.huge)), V(p.tuning.huge)));
    }
    if (p.spec.backward_differences) {
      set_if(moved, p.previous(i), p.x(i));
      set_if(moved, p.previous(p.spec.n + i), p.gradient(i));
    }
    set_if(taken, p.x(i), p.trial(i));
    set_if(taken, p.gradient(i), gradient);
    set_if(taken, p.reach(i),
           p.spec.sloppy ? sloppy_length(p, i) : greater(magnitude(p.x(i)), p.reach(i)));
    norm = select(is_finite(slope), greater(magnitude(slope), norm), V(p.tuning.infinity));
  }
  adopt_hessian(p, taken, trial.start);
  set_if(taken, s.value, p.trial_value(0));
  set_if(taken, s.magnitude, p.trial_value(1));
  set_if(taken, s.gradient_norm, P::Team::most(norm));
  if (p.spec.kinks) set_flag_if(taken, s.on_kink, p.trial_extra(0) != V(0));
  set_if(taken, s.check.rung, p.spec.orthogonal ? -1 : 0);
  if (p.spec.bounded) s.check.pinned = s.check.pinned && !taken;
  s.check.done = s.check.done && !taken;
  if (p.spec.sloppy) s.check.leaps = s.check.leaps && !taken;
  estimate_noise(p, taken);
}

}  // namespace superlin::core
