// Judging an evaluated trial: accept or reject it, apply the bounds, and choose what comes next.
#pragma once

#include "rules/probe.hpp"

namespace superlin::rules {

inline constexpr Real kAcceptedRatio = 1e-4;

/// Where the trial was a start or a point that f should be evaluated at again.
template <class P>
SUPERLIN_SMALL auto is_renewing(const P& p) {
  return p.mode() == mode::start || p.mode() == mode::refresh;
}

/// A variable is held where it is fixed, or where its gradient pushes it against a bound.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL auto holds_at_trial(const P& p, int i) {
  const Plan& plan = p.plan;
  const V x = p.cells[plan.trial + i], g = p.cells[plan.trial_gradient + i];
  const auto low = x <= p.cells[plan.lower + i], high = x >= p.cells[plan.upper + i];
  const auto pinned = p.mode() == mode::refresh && p.has(kPinned);
  return (low && (high || g > 0 || pinned)) || (high && (g < 0 || pinned));
}

template <class P, class M>
SUPERLIN_RULE void clear_history(const P& p, const M& starting) {
  for (int cell = 0; cell < kRecordScalars; ++cell) set_if(starting, p.cells[cell], 0);
  if (p.plan.differences) set_if(starting, p[kGradients], p[kFactorise] * p.plan.n);
  for (int i = 0; i < p.plan.n; ++i) set_if(starting, p.cells[p.plan.reach + i], 0);
  set_if(starting, p[kPoints], p.cells[p.plan.points]);
  set_if(starting, p[kStartValue], p.cells[p.plan.trial_value]);
  set_if(starting, p[kStepNorm], 0);
  set_if(starting, p[kStepDepth], 0);
  set_if(starting, p[kPatient], 0);
  set_if(starting, p[kPredicted], kInfinity);
  set_if(starting, p[kLastDecrement], kInfinity);
  set_if(starting, p[kEnding], status::none);
}

/// Takes the trial's Hessian, with the identity's rows for held variables, so that no step needs
/// to know of bounds. The safeguard counts an entry that is not finite as zero.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void adopt_hessian(const P& p, const M& taken, const M& starting) {
  const Plan& plan = p.plan;
  const auto from = p.at(plan.trial_hessian), to = p.at(plan.hessian);
  const bool bounded = plan.bounded, cleaned = !plan.exact;
  M drifted = V(0) != 0;
  for (int i = 0; i < plan.n; ++i) {
    const int row = plan.offset[i];
    const M held = p.is_held(i);
    drifted =
        drifted ||
        (!held && !(magnitude(from[row + i] - to[row + i]) <= 0.01 * magnitude(from[row + i])));
    for (int j = plan.first[i]; j <= i; ++j) {
      V h = from[row + j];
      if (cleaned) set_if(!is_finite(h), h, 0);
      if (bounded) set_if(held || p.is_held(j), h, i == j ? 1 : 0);
      set_if(taken, to[row + j], h);
    }
  }
  for (int k = 0; k < plan.entries && plan.fit; ++k)
    set_if(taken, p.cells[plan.information + k], from[k]);
  set_if(taken, p[kDrifted], select(drifted || starting, 1, 0));
}

/// Makes the trial the iterate.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void adopt(const P& p, const M& taken, const M& moved) {
  const Plan& plan = p.plan;
  const auto x = p.at(plan.x), g = p.at(plan.gradient);
  V norm = 0;
  for (int i = 0; i < plan.n; ++i) {
    V slope = p.cells[plan.trial_gradient + i];
    if (plan.bounded) {
      set_if(taken, p.cells[plan.held + i], select(holds_at_trial(p, i), 1, 0));
      set_if(p.is_held(i), slope, 0);
    }
    if (plan.backward_differences) {
      set_if(moved, p.cells[plan.previous + i], x[i]);
      set_if(moved, p.cells[plan.previous + plan.n + i], g[i]);
    }
    set_if(taken, x[i], p.cells[plan.trial + i]);
    set_if(taken, g[i], slope);
    set_if(taken, p.cells[plan.reach + i], greater(magnitude(x[i]), p.cells[plan.reach + i]));
    norm = select(slope == slope, greater(magnitude(slope), norm), kInfinity);
  }
  adopt_hessian(p, taken, p.mode() == mode::start);
  set_if(taken, p[kValue], p.cells[plan.trial_value]);
  set_if(taken, p[kMagnitude], p.cells[plan.trial_value + 1]);
  set_if(taken, p[kGradientNorm], norm);
  set_if(moved, p[kPinned], 0);
  set_if(taken, p[kChecked], 0);
  set_if(taken, p[kRung], 0);
}

/// Rounding in f comes from its terms, and from x itself. Also returns the largest |x_i| that
/// is as far out as that variable has ever been.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE V estimate_noise(const P& p, const M& taken) {
  const Plan& plan = p.plan;
  V linear = 0, quadratic = 0, farthest = 0;
  for (int i = 0; i < plan.n; ++i) {
    const V x = magnitude(p.cells[plan.x + i]);
    linear = mul_add(magnitude(p.cells[plan.gradient + i]), x, linear);
    quadratic = mul_add(p.curvature(i) * x, x, quadratic);
    farthest = greater(select(x >= p.cells[plan.reach + i], x, 0), farthest);
  }
  // A residual's error is that of the model's value, whose size is about sqrt(quadratic).
  const V terms = plan.fit ? p[kValue] + root(p[kValue]) * root(quadratic) : p[kMagnitude];
  set_if(taken, p[kNoise],
         plan.relative_noise * terms + kEpsilon * mul_add(16 * kEpsilon, quadratic, linear));
  return farthest;
}

/// A runaway is `unbounded` if f is still falling in earnest, and otherwise nears an asymptote.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void stop_runaways(const P& p, const M& stepped, const V& decrease,
                                 const V& farthest) {
  const V fallen = p[kStartValue] - p[kValue];
  const M falling = fallen > 0 && decrease > 1e-6 * fallen && !(V(p.plan.fit ? 1 : 0) != 0);
  const M escaping =
      stepped && ((farthest > 1e60 && p[kStepNorm] > 1e-3 * farthest) || p[kValue] < -1e250);
  p.finish(escaping && falling && p[kValue] < 0, status::unbounded);
  if (!p.plan.exact && !p.plan.fit) p.finish(escaping && !falling, status::stalled);
}

/// Sends a problem to the check, by way of its Hessian where the method has none.
template <class P, class M>
SUPERLIN_RULE void call_check(const P& p, const M& mask) {
  set_if(mask, p.mode(), p.plan.curvature_on_demand ? mode::refresh : mode::check);
  for (int i = 0; i < p.plan.n && p.plan.curvature_on_demand; ++i)
    set_if(mask, p.cells[p.plan.trial + i], p.cells[p.plan.x + i]);
}

/// Ends with `status`, unless x has yet to be checked.
template <class P, class M>
SUPERLIN_RULE void give_up(const P& p, const M& mask, Real status) {
  set_if(mask, p[kEnding], status);
  call_check(p, mask && !p.has(kChecked));
  p.finish(mask && p.has(kChecked), status);
}

template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void choose_after_move(const P& p, const M& moved, const M& stepped) {
  const Plan& plan = p.plan;
  set_if(moved, p.mode(), mode::step);
  set_if(moved, p[kEnding], status::none);
  // An early check is a Newton step, which only the methods that factorise anyway may take.
  const V enough = plan.scheme == Scheme::damped ? select(p.has(kPatient), size::small, size::near)
                                                 : V(size::small);
  call_check(p, plan.gradient_tolerance >= 0 ? moved && p[kGradientNorm] <= plan.gradient_tolerance
                                             : stepped && p[kSize] >= enough);
  give_up(p, moved && p[kIterations] >= plan.max_iterations, status::max_iterations);
}

template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void choose_after_rejection(const P& p, const M& own, const M& newton,
                                          const M& gradients_agree) {
  if (p.plan.exact) {
    p.finish(own, status::non_finite);
    return;
  }
  punish(p, own, p[kStiffness] * (p.plan.scheme == Scheme::damped ? 1 : 2));
  give_up(p, own && p[kSize] == size::small, status::stalled);
  // A short Newton step that the gradients confirm and f does not shows the true noise in f.
  const M noisy =
      newton && (p[kPredicted] <= p[kNoise] || (p[kSize] >= size::near && gradients_agree));
  const M again = noisy && !p.has(kChecked);
  set_if(again, p[kNoise], greater(2 * p[kLastDecrement], p[kNoise]));
  set_if(newton, p[kChecked], 1);
  set_if(newton && !again, p[kPatient], 1);
  set_if(newton && !again, p.mode(), mode::step);
  p.finish(newton && !again && p[kEnding] != status::none, p[kEnding]);
}

template <class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE void judge(const P& p) {
  const Plan& plan = p.plan;
  const M starting = p.mode() == mode::start, refreshing = p.mode() == mode::refresh;
  const M tried = p.has(kReady) && p.mode() >= mode::step;
  const M own = tried && p.mode() == mode::step, newton = tried && p.mode() == mode::check,
          probed = tried && p.mode() == mode::probe;
  if (any(starting)) clear_history(p, starting);
  const V evaluations = select(starting || refreshing || tried, 1, 0);
  p[kGradients] = p[kGradients] + evaluations;
  if (!plan.differences) p[kHessians] = p[kHessians] + evaluations;

  const V value = p.cells[plan.trial_value];
  V total = magnitude(value), end_slope = 0;
  for (int i = 0; i < plan.n; ++i) {
    const V g = p.cells[plan.trial_gradient + i];
    total = total + magnitude(plan.bounded ? select(holds_at_trial(p, i), 0, g) : g);
    end_slope = mul_add(g, p.cells[plan.x + i] - p.cells[plan.trial + i], end_slope);
  }
  const M usable = total < kInfinity;
  // Where f's own rounding hides the decrease, the gradients at both ends still measure it.
  const V decrease = p[kValue] - value, by_gradients = 0.5 * (p[kSlope] + end_slope);
  const M hidden = p[kPredicted] <= 4 * p[kNoise] && decrease >= -p[kNoise];
  const V ratio = select(hidden, by_gradients, decrease) / p[kPredicted];
  const M stepped =
      (own || newton) && usable && (plan.exact ? own : p[kPredicted] > 0 && ratio > kAcceptedRatio);
  const M lower = probed && usable && decrease > 4 * p[kNoise];
  const M may_move = p[kEnding] != status::max_iterations && V(plan.exact ? 1 : 0) == 0;
  const M fresh = starting || (lower && may_move);
  const M moved = fresh || stepped;
  const M rose = !usable || decrease < -4 * p[kNoise];

  adopt(p, moved || refreshing, moved);
  const V farthest = estimate_noise(p, moved || refreshing);
  p[kIterations] = p[kIterations] + select(moved && !starting, 1, 0);
  p[kMoved] = select(moved, 1, 0);
  p[kReady] = 0;
  if (!plan.exact) {
    reward(p, stepped, ratio);
    rescale(p, moved, fresh);
  }
  set_if(refreshing, p.mode(), mode::check);
  choose_after_move(p, moved, stepped);
  if (any((own || newton) && !stepped)) {
    choose_after_rejection(p, own && !stepped, newton && !stepped,
                           magnitude(by_gradients - p[kPredicted]) < 0.5 * p[kPredicted]);
  }
  if (any(probed)) {
    advance_probe(p, probed && !lower, rose);
    p.finish(lower && !may_move, plan.exact ? status::saddle : status::max_iterations);
  }
  stop_runaways(p, stepped, decrease, farthest);
  p.finish(tried && value == -kInfinity, status::unbounded);
  p.finish(starting && !usable, status::non_finite);
}

}  // namespace superlin::rules
