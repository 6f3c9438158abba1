// Judging an evaluated trial: accept or reject it, apply the bounds, and choose what comes next.
#pragma once

#include "core/step/bounds.hpp"
#include "core/probe.hpp"

namespace superlin::rules {

inline constexpr Real kAcceptedRatio = 1e-4;
/// A fit that takes this many iterations may be slow because it is ill-conditioned.
inline constexpr Real kFirstReview = 24;
inline constexpr Real kMostStumbles = 3;

/// Where the trial was a start or a point that f should be evaluated at again.
template <class P>
SUPERLIN_SMALL auto is_renewing(const P& p) {
  return p.mode() == mode::start || p.mode() == mode::refresh;
}

template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void clear_history(const P& p, const M& starting) {
  for (int cell = 0; cell < kRecordScalars; ++cell) set_if(starting, p.cells[cell], 0);
  if (p.plan.differences) set_if(starting, p[kGradients], p[kFactorise] * p.plan.n);
  V size = 1;
  for (int i = 0; i < p.plan.n; ++i) {
    set_if(starting, p.cells[p.plan.reach + i], p.plan.resumed ? p.cells[p.plan.past + i] : V(0));
    size = greater(magnitude(p.cells[p.plan.trial + i]), size);
  }
  set_if(starting, p[kStartSize], size);
  if (p.plan.resumed) set_if(starting, p[kIterations], p.cells[p.plan.past + p.plan.n]);
  if (p.plan.kinks) set_if(starting, p[kStumbles], 0);
  if (p.plan.watches_conditioning) set_if(starting, p[kReview], kFirstReview);
  set_if(starting, p[kPoints], p.cells[p.plan.points]);
  set_if(starting, p[kStartValue], p.cells[p.plan.trial_value]);
  set_if(starting, p[kStepNorm], 0);
  set_if(starting, p[kStepDepth], 0);
  set_if(starting, p[kPatient], 0);
  set_if(starting, p[kPredicted], kInfinity);
  set_if(starting, p[kLastDecrement], kInfinity);
  set_if(starting, p[kEnding], status::none);
}

/// The safeguard counts an entry that is not finite as zero, and so does a bound that holds.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void adopt_hessian(const P& p, const M& taken, const M& starting) {
  const Plan& plan = p.plan;
  const auto from = p.at(plan.trial_hessian), to = p.at(plan.hessian);
  const bool bounded = plan.bounded, cleaned = !plan.exact;
  M drifted = V(0) != 0;
  for (int i = 0; i < plan.n; ++i) {
    const int row = plan.offset[i];
    const M held = p.is_binding(i);
    drifted =
        drifted ||
        (!held && !(magnitude(from[row + i] - to[row + i]) <= 0.01 * magnitude(from[row + i])));
    for (int j = plan.first[i]; j <= i; ++j) {
      V h = from[row + j];
      if (cleaned) set_if(!is_finite(h), h, 0);
      if (!cleaned && bounded) set_if(!is_finite(h) && (held || p.is_binding(j)), h, 0);
      set_if(taken, to[row + j], h);
    }
  }
  set_if(taken, p[kDrifted], select(drifted || starting, 1, 0));
}

/// Makes the trial the iterate.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void adopt(const P& p, const M& taken, const M& moved) {
  const Plan& plan = p.plan;
  const auto x = p.at(plan.x), g = p.at(plan.gradient);
  V norm = 0;
  for (int i = 0; i < plan.n; ++i) {
    V gradient = p.cells[plan.trial_gradient + i], slope = gradient;
    if (plan.bounded) {
      const M binds = binds_at_trial(p, i);
      set_if(taken, p.cells[plan.binding + i], select(binds, 1, 0));
      set_if(binds, slope, 0);
      // An infinite slope against a bound must stay harmless in a product with no step.
      set_if(binds, gradient, lesser(greater(gradient, -kHuge), kHuge));
    }
    if (plan.backward_differences) {
      set_if(moved, p.cells[plan.previous + i], x[i]);
      set_if(moved, p.cells[plan.previous + plan.n + i], g[i]);
    }
    set_if(taken, x[i], p.cells[plan.trial + i]);
    set_if(taken, g[i], gradient);
    set_if(taken, p.cells[plan.reach + i], greater(magnitude(x[i]), p.cells[plan.reach + i]));
    norm = select(slope == slope, greater(magnitude(slope), norm), kInfinity);
  }
  adopt_hessian(p, taken, p.mode() == mode::start);
  set_if(taken, p[kValue], p.cells[plan.trial_value]);
  set_if(taken, p[kMagnitude], p.cells[plan.trial_value + 1]);
  set_if(taken, p[kGradientNorm], norm);
  set_if(taken, p[kPinned], 0);
  set_if(taken, p[kChecked], 0);
  set_if(taken, p[kRung], plan.rooted ? -1 : 0);
  if (plan.kinks) set_if(taken, p[kOnKink], p.cells[plan.trial_extra]);
  for (int k = 0; k < plan.entries && plan.rooted; ++k)
    set_if(taken, p.cells[plan.root + k], p.cells[plan.trial_extra + plan.n + k]);
}

/// Rounding in f comes from its terms, and from x itself. Also returns the largest |x_i| that
/// is as far out as that variable has ever been, with no bound ahead of it.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE V estimate_noise(const P& p, const M& taken) {
  const Plan& plan = p.plan;
  V linear = 0, quadratic = 0, farthest = 0;
  for (int i = 0; i < plan.n; ++i) {
    const V x = magnitude(p.cells[plan.x + i]);
    linear = mul_add(magnitude(p.slope(i)), x, linear);
    quadratic = mul_add(p.curvature(i) * x, x, quadratic);
    M outermost = x >= p.cells[plan.reach + i];
    if (plan.bounded) {
      outermost = outermost && !is_finite(select(p.cells[plan.x + i] > 0, p.cells[plan.upper + i],
                                                 p.cells[plan.lower + i]));
    }
    farthest = greater(select(outermost, x, 0), farthest);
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
  const M escaping = stepped && farthest > 1e60 * p[kStartSize] && p[kStepNorm] > 1e-3 * farthest;
  // Soon after this, squares overflow.
  p.finish(escaping && falling && p[kValue] < 0 && farthest > 1e140, status::unbounded);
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
  if (plan.watches_conditioning) {
    const M due = p.mode() == mode::step && stepped && p[kIterations] >= p[kReview];
    set_if(due, p[kReview], 2 * p[kIterations]);
    set_if(moved, p[kReviewing], select(due, 1, 0));
    call_check(p, due);
  }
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
  const M noisy = newton && (p[kPredicted] <= p[kNoise] || (p.has(kShort) && gradients_agree));
  const M again = (noisy || (newton && p.has(kLanded))) && !p.has(kChecked);
  set_if(again && noisy, p[kNoise], greater(2 * p[kLastDecrement], p[kNoise]));
  set_if(newton, p[kChecked], 1);
  set_if(newton && !again, p[kPatient], 1);
  set_if(newton && !again, p.mode(), mode::step);
  p.finish(newton && !again && p[kEnding] != status::none, p[kEnding]);
}

/// Short steps that keep failing have met a kink. Ending early leaves iterations to pass it with.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void count_stumbles(const P& p, const M& rejected) {
  V length = 0;
  for (int i = 0; i < p.plan.n; ++i) length = greater(p.length(i), length);
  const M stumbled = rejected && (p[kSize] >= size::near || p[kStepNorm] <= 1e-3 * length);
  set_if(stumbled, p[kStumbles], p[kStumbles] + 1);
  const M stuck = stumbled && p[kStumbles] >= kMostStumbles;
  set_if(stuck, p[kOnKink], 1);
  p.finish(stuck, status::max_iterations);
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
    const V taken = p.cells[plan.x + i] - p.cells[plan.trial + i];
    total = total + magnitude(plan.bounded ? select(binds_at_trial(p, i), 0, g) : g);
    end_slope = mul_add(plan.bounded ? select(taken == 0, 0, g) : g, taken, end_slope);
  }
  const M usable = total < kInfinity;
  // Where f's own rounding hides the decrease, the gradients at both ends still measure it.
  const V decrease = p[kValue] - value, by_gradients = 0.5 * (p[kSlope] + end_slope);
  // The noise is only an estimate, and Newton's step has earned more trust than that.
  const M hidden =
      p[kPredicted] <= 4 * p[kNoise] && decrease >= -p[kNoise] * select(newton, V(1e3), 1);
  V ratio = select(hidden, by_gradients, decrease) / p[kPredicted];
  // The last hair's breadth to a bound gains too little to measure, and must be crossed.
  if (plan.bounded) set_if(hidden && p.has(kLanded), ratio, 1);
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
  p[kMoved] = select(plan.resumed ? moved && !starting : moved, 1, 0);
  p[kReady] = 0;
  if (!plan.exact) {
    reward(p, stepped, ratio);
    rescale(p, moved, fresh);
  }
  set_if(refreshing, p.mode(), mode::check);
  choose_after_move(p, moved, stepped);
  if (plan.resumed && plan.scheme == Scheme::damped) {
    // It is probably one Newton step from its end.
    set_if(starting, p[kSize], size::near);
    call_check(p, starting);
  }
  if (any((own || newton) && !stepped)) {
    choose_after_rejection(p, own && !stepped, newton && !stepped,
                           magnitude(by_gradients - p[kPredicted]) < 0.5 * p[kPredicted]);
    if (plan.kinks && !plan.resumed && plan.scheme == Scheme::damped)
      count_stumbles(p, own && !stepped);
  }
  if (any(probed)) {
    advance_probe(p, probed && !lower, rose);
    p.finish(lower && !may_move, plan.exact ? status::saddle : status::max_iterations);
  }
  stop_runaways(p, stepped, decrease, farthest);
  // f is about to leave the range of numbers, and its derivatives have already.
  const M overflows = value < -1e250 && decrease > 0 && !(total + p[kPredicted] < kInfinity);
  p.finish(tried && (value == -kInfinity || overflows), status::unbounded);
  p.finish(starting && !usable, status::non_finite);
  if (plan.bounded && !plan.exact && any(starting && !usable))
    set_if(move_inside(p, starting && !usable), p.mode(), mode::start);
}

}  // namespace superlin::rules
