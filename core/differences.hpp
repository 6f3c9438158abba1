// The Hessian from differences of the gradient, one variable at a time and then symmetrised.
// Meanwhile the step's arrays are free: `rhs` keeps the trial's gradient, `shift` its point, and
// `spare` its value and the cells after it.
#pragma once

#include "core/state.hpp"

namespace superlin::core {

/// Differences are taken before the trial is judged, so only where it may be accepted.
template <class P>
SUPERLIN_SMALL auto wants_differences(const P& p) {
  const auto& s = p.state;
  if (p.spec.curvature_on_demand) return p.in(Mode::refresh);
  return p.in(Mode::start) ||
         (!p.in(Mode::done) && s.trial_is_ready && p.trial_value(0) <= s.value + s.noise);
}

template <class P>
SUPERLIN_RULE void keep_trial(const P& p) {
  p.state.differencing = wants_differences(p);
  for (const int i : p.variables()) {
    p.rhs(i) = p.trial_gradient(i);
    p.shift(i) = p.trial(i);
  }
  for (const int k : P::Team::share(2 + p.spec.extras)) p.spare(k) = p.trial_value(k);
  for (const int k : P::Team::share(p.spec.entries)) p.trial_hessian(k) = 0;
}

template <class P, class V = typename P::Number>
SUPERLIN_RULE void nudge(const P& p, int j) {
  const auto& tuning = p.tuning;
  const V x = p.shift(j), size = p.spare(1);
  // A variable that has only just left zero has no size yet. How f depends on it gives one.
  const V natural = lesser(root(size / p.curvature(j)), size / magnitude(p.rhs(j)));
  const V most = greater(tuning.most_natural_factor * magnitude(x), V(1));
  const V floor =
      select(natural < tuning.infinity, lesser(tuning.natural_share * natural, most), V(0));
  const V known = select(p.in(Mode::start), V(0), greater(tuning.reach_share * p.reach(j), floor));
  const V length = greater(magnitude(x), known);
  const V h = tuning.nudge_share * select(length > V(0), length, V(1));
  const V forward = p.clamp(j, x + h);
  set_if(p.state.differencing, p.trial(j), select(forward == x + h, forward, p.clamp(j, x - h)));
}

template <class P, class V = typename P::Number>
SUPERLIN_RULE void add_column(const P& p, int j) {
  const V h = p.trial(j) - p.shift(j), inverse = select(h != V(0), 1 / h, V(0));
  for (const int i : p.variables()) {
    if (i > j ? p.spec.first(i) > j : p.spec.first(j) > i) continue;
    V& entry = p.trial_hessian(i > j ? p.spec.offset(i) + j : p.spec.offset(j) + i);
    const V change = p.trial_gradient(i) - p.rhs(i);
    set_if(p.state.differencing, entry,
           mul_add(change, i == j ? inverse : inverse * V(0.5), entry));
  }
  P::Team::once([&] { p.trial(j) = p.shift(j); });
}

template <class P, class V = typename P::Number>
SUPERLIN_RULE void restore_trial(const P& p) {
  for (const int i : p.variables()) p.trial_gradient(i) = p.rhs(i);
  for (const int k : P::Team::share(2 + p.spec.extras)) p.trial_value(k) = p.spare(k);
  p.state.gradients = p.state.gradients + select(p.state.differencing, V(p.spec.n), V(0));
}

/// Stage j follows the evaluation nudged in variable j - 1, and nudges variable j; stage 0
/// follows the trial's own.
template <class P>
SUPERLIN_RULE void difference_stage(const P& p, int j) {
  P::Team::wait();
  if (j == 0) {
    keep_trial(p);
  } else {
    add_column(p, j - 1);
  }
  if (j == p.spec.n) {
    restore_trial(p);
    P::Team::wait();
  } else {
    P::Team::once([&] { nudge(p, j); });
  }
}

}  // namespace superlin::core
