// The Hessian from differences of the gradient, one variable at a time and then symmetrised.
#pragma once

#include "core/judge.hpp"

namespace superlin::rules {

/// Differences are taken before the trial is judged, so only where it may be accepted.
template <class P>
SUPERLIN_SMALL auto wants_differences(const P& p) {
  if (p.plan.curvature_on_demand) return p.mode() == mode::refresh;
  return is_renewing(p) || (p.mode() != mode::done && p.has(kReady) &&
                            p.cells[p.plan.trial_value] <= p[kValue] + p[kNoise]);
}

// Meanwhile the step's arrays are free: `rhs` keeps the trial's gradient, `shift` its point, and
// `spare` its value and the cells after it. kFactorise says where differences are wanted.

template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void keep_trial(const P& p, const M& wanted) {
  const Plan& plan = p.plan;
  p[kFactorise] = select(wanted, 1, 0);
  for (int i = 0; i < plan.n; ++i) {
    p.cells[plan.rhs + i] = p.cells[plan.trial_gradient + i];
    p.cells[plan.shift + i] = p.cells[plan.trial + i];
  }
  for (int k = 0; k < plan.trial_gradient - plan.trial_value; ++k)
    p.cells[plan.spare + k] = p.cells[plan.trial_value + k];
  for (int k = 0; k < plan.entries; ++k) p.cells[plan.trial_hessian + k] = 0;
}

template <class P, class V = typename P::Number>
SUPERLIN_RULE void nudge(const P& p, int j) {
  const V x = p.cells[p.plan.shift + j];
  const V reach = select(p.mode() == mode::start, 0, p.cells[p.plan.reach + j]);
  // A variable that has only just left zero has no size yet. How f depends on it gives one.
  const V size = p.cells[p.plan.spare + 1];
  const V natural = lesser(root(size / p.curvature(j)), size / magnitude(p.cells[p.plan.rhs + j]));
  const V floor = select(p.mode() == mode::start || !(natural < kInfinity), 0,
                         lesser(1e-2 * natural, greater(1e6 * magnitude(x), 1)));
  const V length = greater(magnitude(x), greater(1e-3 * reach, floor));
  const V h = 0x1p-26 * select(length > 0, length, 1);
  const V forward = p.clamp(j, x + h);
  set_if(p.has(kFactorise), p.cells[p.plan.trial + j],
         select(forward == x + h, forward, p.clamp(j, x - h)));
}

template <class P, class V = typename P::Number>
SUPERLIN_RULE void add_column(const P& p, int j) {
  const Plan& plan = p.plan;
  const V h = p.cells[plan.trial + j] - p.cells[plan.shift + j];
  const V inverse = select(h != 0, 1 / h, 0);
  for (int i = plan.first[j]; i < plan.n; ++i) {
    if (i > j && plan.first[i] > j) continue;
    V& entry = p.cells[plan.trial_hessian + (i > j ? plan.offset[i] + j : plan.offset[j] + i)];
    const V change = p.cells[plan.trial_gradient + i] - p.cells[plan.rhs + i];
    set_if(p.has(kFactorise), entry, mul_add(change, inverse * (i == j ? 1 : 0.5), entry));
  }
  p.cells[plan.trial + j] = p.cells[plan.shift + j];
}

template <class P>
SUPERLIN_RULE void restore_trial(const P& p) {
  const Plan& plan = p.plan;
  for (int i = 0; i < plan.n; ++i) p.cells[plan.trial_gradient + i] = p.cells[plan.rhs + i];
  for (int k = 0; k < plan.trial_gradient - plan.trial_value; ++k)
    p.cells[plan.trial_value + k] = p.cells[plan.spare + k];
  p[kGradients] = mul_add(p[kFactorise], plan.n, p[kGradients]);
}

/// Stage j follows the evaluation nudged in variable j - 1, and nudges variable j; stage 0
/// follows the trial's own. Returns whether an evaluation must follow.
template <class P>
SUPERLIN_RULE bool difference_stage(const P& p, int j) {
  if (j == 0) {
    keep_trial(p, wants_differences(p));
  } else {
    add_column(p, j - 1);
  }
  if (j == p.plan.n) {
    restore_trial(p);
    return false;
  }
  nudge(p, j);
  return any(p.has(kFactorise));
}

}  // namespace superlin::rules
