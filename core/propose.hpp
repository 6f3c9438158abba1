// Around the step: what to solve, and what its solution means. The check lives here: Newton's step
// with next to no damping, which is short at a minimum and cannot be computed at a saddle.
#pragma once

#include "core/judge.hpp"
#include "core/step/recursion.hpp"

namespace superlin::rules {

inline constexpr Real kLastRung = 2;
/// Thresholds on kDampedShare: H is singular to rounding, or close enough to need a probe.
inline constexpr Real kSingularShare = 1e-3, kDoubtfulShare = 1e-7;
/// Past these, a fit's normal equations need a root, and then the root itself is singular.
inline constexpr Real kIllConditionedShare = 1e-5, kSingularRootShare = 1e-4;

/// The check's lambda. Higher rungs excuse the negative curvature that rounding, or stopping just
/// off a valley's floor, can cause. A root resolves more, and has a rung below the first.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V check_lambda(const P& p) {
  const Real coarse = p.plan.differences ? 1e3 : 1;
  const V lambda = select(p[kRung] == 0, 1e-14 + p.plan.n * kEpsilon,
                          select(p[kRung] == 1, 1e-11 * coarse, 1e-8 * coarse));
  return p.plan.rooted ? select(p[kRung] < 0, 1e-28, lambda) : lambda;
}

/// The scale of checks and probes, into `shift`.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void scale_for_check(const P& p, const M& mask) {
  const Plan& plan = p.plan;
  const auto shift = p.at(plan.shift);
  const M excusing = mask && p[kRung] > 0 && !(p.mode() == mode::probe && p.has(kNegative));
  // The floor of a fit stills the parameters that the data cannot see.
  V floor = plan.fit ? 1e-16 * p[kValue] : V(0);
  if (plan.rooted) set_if(p[kRung] < 0, floor, 1e-2 * p[kValue]);
  if (any(excusing)) set_if(excusing, floor, energy(p));
  const bool floored = plan.fit || any(excusing);
  for (int i = 0; i < plan.n; ++i) {
    set_if(mask, shift[i], p.curvature(i));
    if (!floored) continue;
    const V area = p.length(i) * p.length(i);
    const M below = mask && shift[i] * area < floor;
    if (any(below)) set_if(below, shift[i], floor / area);
  }
  fill_zeros(p, mask, shift);
}

/// A first pass holds the binding variables, and a probe along a face all others on bounds too.
template <class P, class M>
SUPERLIN_RULE void choose_held(const P& p, const M& probing) {
  const Plan& plan = p.plan;
  const M first = !p.has(kPass), on_face = probing && p[kProbeDirection] >= kFirstFace;
  set_if(first, p[kReleased], 0);
  for (int i = 0; i < plan.n; ++i) set_if(first, p.cells[plan.held + i], p.cells[plan.binding + i]);
  for (int i = 0; i < plan.n && any(on_face); ++i) {
    set_if(on_face && p.is_loose(i) && p[kProbeDirection] != kFirstFace + i, p.cells[plan.held + i],
           1);
  }
}

template <class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE void prepare_step(const P& p) {
  const Plan& plan = p.plan;
  const M own = p.mode() == mode::step, checking = p.mode() == mode::check,
          probing = p.mode() == mode::probe;
  const bool damped = plan.scheme == Scheme::damped;
  const M factorising = checking || probing || (damped ? own : checking);
  p[kFactorise] = select(factorising, 1, 0);
  p[kRecur] = damped ? V(0) : select(own, 1, 0);
  p[kSolved] = 1;
  p[kStepDepth] = select(own, own_depth(p), select(probing && p.has(kNegative), 31, 0));
  p[kFactorisations] = p[kFactorisations] +
                       (plan.scheme == Scheme::inverse ? p[kFactorise] + p[kRecur] : p[kFactorise]);
  const auto shift = p.at(plan.shift), rhs = p.at(plan.rhs);
  if (plan.bounded) choose_held(p, probing);
  for (int i = 0; i < plan.n; ++i) rhs[i] = p.slope(i);

  if (any(factorising)) {
    if (any(checking || probing)) scale_for_check(p, checking || probing);
    const V lambda = select(own, p[kLambda], select(probing, p[kProbeLambda], check_lambda(p)));
    for (int i = 0; i < plan.n; ++i)
      shift[i] = select(p.is_held(i), 0, lambda * select(own, p.cells[plan.scale + i], shift[i]));
    for (int i = 0; i < plan.n && any(probing); ++i)
      set_if(probing, rhs[i], probe_seed(p, i) * root(shift[i]));
  }
  if (!plan.bounded || !any(p.has(kPass))) return;
  set_if(p.has(kPass) && factorising, p[kStepDepth], 0);
  resume_pass(p, p.has(kPass), factorising);
}

template <class V, class M>
struct Measure {
  M small;  ///< Within the tolerance.
  M near;   ///< One Newton step from there, if all goes well.
  V decrement;
};

/// Writes the trial point, within the bounds, and what the model expects of it.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE Measure<V, M> place_trial(const P& p, const M& mask) {
  const Plan& plan = p.plan;
  const auto taken = p.at(plan.spare);
  M small = mask, near = mask, landed = V(0) != 0;
  V slope = 0, unclamped_slope = 0, scaled = 0, norm = 0, spread = 0;
  for (int i = 0; i < plan.n; ++i) {
    const V x = p.cells[plan.x + i], g = p.cells[plan.gradient + i], from = pass_origin(p, i);
    const V trial = p.clamp(i, from - p.cells[plan.step + i]);
    const V step = plan.bounded ? x - from + p.cells[plan.step + i] : p.cells[plan.step + i];
    if (plan.bounded) landed = landed || (trial != x && p.is_on_bound(i, trial));
    set_if(mask, p.cells[plan.trial + i], trial);
    taken[i] = x - trial;
    slope = mul_add(g, taken[i], slope);
    unclamped_slope = mul_add(g, step, unclamped_slope);
    scaled = mul_add(p.cells[plan.scale + i] * taken[i], taken[i], scaled);
    norm = greater(magnitude(taken[i]), norm);

    const V size = magnitude(x), unit = lesser(p.cells[plan.reach + i], 1);
    const V allowed = allowed_step(p, i);
    small = small && magnitude(step) <= allowed;
    near = near && magnitude(step) <= mul_add(size, 1e-4, unit * 1e-6);
    if (plan.fit) continue;
    const V radius = 100 * (allowed + magnitude(step));
    set_if(mask, p.cells[plan.radius + i],
           lesser(radius, mul_add(unit, 1e-2, 8 * magnitude(step))));
    spread = mul_add(p.curvature(i) * allowed, allowed, spread);
  }
  if (plan.bounded) set_if(mask, p[kLanded], select(landed, 1, 0));
  set_if(mask, p[kSlope], slope);
  set_if(mask, p[kPredicted], plan.exact ? slope : neg_mul_add(0.5, curving(p, taken), slope));
  set_if(mask, p[kStiffness], select(scaled > 0, slope / scaled, 0));
  set_if(mask, p[kStepNorm], norm);
  const V decrement = 0.5 * magnitude(unclamped_slope);
  set_if(mask, p[kValueRadius], 1e3 * (p[kNoise] + decrement + spread));
  set_if(mask, p[kShort], select(plan.fit ? near || decrement <= 1e-8 * p[kValue] : near, 1, 0));
  if (plan.fit && plan.gradient_tolerance < 0) {
    // The step in units of the standard errors, which no choice of parameters changes.
    small = small || decrement <= plan.tolerance * plan.tolerance * p[kValue];
    near = near || decrement <= 1e-2 * p[kValue];
  }
  return {small, near || small, decrement};
}

/// Whether rounding x alone could cause this gradient.
template <class P, class V = typename P::Number>
SUPERLIN_RULE auto gradient_is_rounding(const P& p) {
  const Plan& plan = p.plan;
  const auto sizes = p.at(plan.spare), sums = sizes + plan.n;
  for (int i = 0; i < plan.n; ++i)
    sizes[i] = select(p.is_binding(i), 0, magnitude(p.cells[plan.x + i]));
  multiply_sizes<V>(shape_of(plan), p.at(plan.hessian), sizes, sums);
  auto rounding = V(0) == 0;
  for (int i = 0; i < plan.n; ++i)
    rounding = rounding && magnitude(p.slope(i)) <= 256 * kEpsilon * sums[i];
  return rounding;
}

/// Whether x has run so far that rounding hides a slope, which has earned most of f's fall.
template <class P, class V = typename P::Number>
SUPERLIN_RULE auto is_sliding_away(const P& p) {
  V size = 0, earned = 0;
  for (int i = 0; i < p.plan.n; ++i) {
    const V x = magnitude(p.cells[p.plan.x + i]);
    size = greater(x, size);
    earned = mul_add(magnitude(p.slope(i)), x, earned);
  }
  return size > 1e6 * p[kStartSize] && p[kValue] < 0 &&
         earned > 1e-3 * (p[kStartValue] - p[kValue]);
}

/// The check found no minimum: back to the method, or to the end that was waiting.
template <class P, class M>
SUPERLIN_RULE void leave_check(const P& p, const M& mask) {
  set_if(mask, p.mode(), mode::step);
  set_if(mask, p[kChecked], 1);
  p.finish(mask && p[kEnding] != status::none, p[kEnding]);
}

template <class P, class M>
SUPERLIN_RULE void after_failed_check(const P& p, const M& failed) {
  const Plan& plan = p.plan;
  const M hasty = plan.gradient_tolerance < 0
                      ? failed && p[kSize] == size::near && p[kEnding] == status::none
                      : failed && !failed;
  set_if(hasty, p[kPatient], 1);
  set_if(hasty, p.mode(), mode::step);
  const M negative = failed && !hasty && p[kRung] == kLastRung;
  set_if(failed && !hasty && !negative, p[kRung], p[kRung] + 1);
  if (!any(negative)) return;
  const M stuck = plan.exact ? negative : negative && p[kEnding] == status::max_iterations;
  const M saddle = stuck && looks_stationary(p);
  leave_check(p, stuck && !saddle);
  p.finish(saddle, status::saddle);
  set_if(negative, p[kProbeLambda], check_lambda(p));
  begin_probe(p, negative && !stuck, negative);
}

/// Returns where Newton's step is to be tried.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M after_solved_check(const P& p, const M& solved, const Measure<V, M>& step) {
  const Plan& plan = p.plan;
  const M singular = solved && (p[kDampedShare] > kSingularShare || p[kRung] > 0);
  M stationary, doubtful;
  if (plan.gradient_tolerance >= 0) {
    stationary = solved && p[kGradientNorm] <= plan.gradient_tolerance;
    doubtful = singular && p[kGradientNorm] == 0;
  } else {
    const M at_noise =
        step.decrement <= p[kNoise] && (singular || step.decrement >= 0.95 * p[kLastDecrement]);
    stationary = solved && (step.small || at_noise);
    if (any(singular && !stationary))
      stationary = stationary || (singular && gradient_is_rounding(p));
    if (any(singular && stationary)) stationary = stationary && !(singular && is_sliding_away(p));
    // A step onto a bound is tried first, however short it is.
    if (plan.bounded && !plan.exact) {
      stationary = stationary &&
                   (!p.has(kLanded) || p.has(kChecked) || p[kEnding] == status::max_iterations);
    }
    doubtful =
        singular || (plan.fit ? singular : p[kDampedShare] > kDoubtfulShare || p.has(kDrifted));
  }
  if (plan.kinks) doubtful = doubtful || p[kOnKink] != 0;
  set_if(solved, p[kLastDecrement], step.decrement);
  p.finish(stationary && !doubtful, status::converged);
  if (any(stationary && doubtful)) {
    set_if(solved, p[kProbeLambda], check_lambda(p));
    begin_probe(p, stationary && doubtful, stationary && !stationary);
  }
  const M rest = solved && !stationary;
  const M tried =
      plan.exact ? rest && !rest : rest && p[kEnding] != status::max_iterations && !p.has(kChecked);
  leave_check(p, rest && !tried);
  return tried;
}

/// Returns the checks that a fit's conditioning has put an end to: a slow fit stops, to go on with
/// a root, and a singular root is checked again on the next rung.
template <class P, class M>
SUPERLIN_RULE M judge_conditioning(const P& p, const M& checking, const M& solved) {
  if (p.plan.rooted) {
    const M singular =
        checking && p[kRung] < 0 && !(solved && p[kDampedShare] < kSingularRootShare);
    set_if(singular, p[kRung], 0);
    return singular;
  }
  const M ill = !solved || p[kRung] > 0 || p[kDampedShare] > kIllConditionedShare;
  set_if(checking, p[kIllConditioned], select(ill, typename P::Number(1), 0));
  const M slow = checking && ill && p[kIterations] >= kFirstReview;
  const M reviewed = checking && p.has(kReviewing);
  set_if(reviewed, p[kReviewing], 0);
  set_if(reviewed && p[kEnding] == status::none, p.mode(), mode::step);
  p.finish(slow, status::max_iterations);
  return slow || reviewed;
}

/// Turns the step into the next trial, or the check into a verdict.
template <class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE void propose(const P& p) {
  const Plan& plan = p.plan;
  const M own = p.mode() == mode::step, checking = p.mode() == mode::check,
          probing = p.mode() == mode::probe;
  V total = 0;
  for (int i = 0; i < plan.n; ++i) total = total + magnitude(p.cells[plan.step + i]);
  const M solved = p.has(kSolved) && total < kInfinity;
  p[kSolved] = select(solved, 1, 0);

  const V predicted_before = p[kPredicted];
  M placed = (own || checking) && solved;
  if (plan.bounded) placed = placed && !end_pass(p, own && solved, checking && solved);
  const Measure<V, M> step = place_trial(p, placed);
  if (plan.bounded) set_if(placed || !solved, p[kPass], 0);
  const M at_noise = step.decrement <= p[kNoise];
  M stagnant = at_noise && p[kPredicted] >= 0.95 * predicted_before;
  // Near a singular minimum, I - M C rounds to a matrix that no depth makes contract.
  if (plan.scheme == Scheme::dense && !plan.exact) stagnant = stagnant || p[kStiffness] < 1e-13;
  set_if(placed, p[kSize],
         select(step.small || stagnant, size::small,
                select(step.near || at_noise, size::near, size::large)));

  M ready = own && placed;
  M checked = checking && (placed || !solved);
  if (any(checked)) {
    if (plan.rooted || plan.watches_conditioning)
      checked = checked && !judge_conditioning(p, checked, solved);
    if (any(checked && solved)) ready = ready || after_solved_check(p, checked && solved, step);
    if (any(checked && !solved)) after_failed_check(p, checked && !solved);
  }
  p[kReady] = select(ready, 1, 0);
  if (any(probing)) propose_probe(p, probing);

  const M failed = own && !solved;
  if (!any(failed)) return;
  if (plan.exact) {
    give_up(p, failed, status::non_finite);
  } else {
    punish(p, failed, p[kLambda] * 4);
    give_up(p, failed && !(p[kLambda] < kHuge), status::stalled);
  }
}

}  // namespace superlin::rules
