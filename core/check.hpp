// The check: Newton's step with next to no damping, which is short at a minimum and cannot be
// computed at a saddle. Only the check and its probes can say `converged`.
#pragma once

#include "core/ending.hpp"
#include "core/probe.hpp"
#include "core/step/trial.hpp"

namespace superlin::core {

inline constexpr int kLastRung = 2;

template <class P, class V = typename P::Number>
SUPERLIN_SMALL V check_lambda(const P& p) {
  const auto& tuning = p.tuning;
  const auto rung = p.state.check.rung;
  const typename P::Real excuse = p.spec.differences ? +tuning.differences_excuse : 1;
  const V lambda =
      select(rung == 0, V(tuning.first_rung + p.spec.n * tuning.epsilon),
             select(rung == 1, V(tuning.second_rung * excuse), V(tuning.last_rung * excuse)));
  return p.spec.orthogonal ? select(rung < 0, V(tuning.orthogonal_rung), lambda) : lambda;
}

/// The scale of checks and probes, into `shift`.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void scale_for_check(const P& p, const M& mask) {
  const auto& s = p.state;
  const M excusing = mask && s.check.rung > 0 && !(p.in(Mode::probe) && s.probe.negative);
  V floor = p.spec.fit ? p.tuning.unseen_floor * p.cost_size() : V(0);
  if (p.spec.orthogonal)
    set_if(s.check.rung < 0, floor, p.tuning.orthogonal_unseen_floor * p.cost_size());
  if (any(excusing)) set_if(excusing, floor, energy(p));
  const bool floored = p.spec.fit || any(excusing);
  for (const int i : p.variables()) {
    set_if(mask, p.shift(i), p.curvature(i));
    if (!floored) continue;
    const V area = p.length(i) * p.length(i);
    const M below = mask && p.shift(i) * area < floor;
    if (any(below)) set_if(below, p.shift(i), floor / area);
  }
  fill_zeros(p, mask, p.shift());
}

/// Whether rounding x alone could cause this gradient.
template <class P, class V = typename P::Number>
SUPERLIN_RULE auto gradient_is_rounding(const P& p) {
  const auto sizes = p.spare(), sums = sizes + p.spec.n;
  for (const int i : p.variables()) sizes[i] = select(p.is_binding(i), V(0), magnitude(p.x(i)));
  multiply_sizes(p, sizes, sums);
  auto rounding = !nowhere<V>();
  for (const int i : p.variables())
    rounding =
        rounding && magnitude(p.slope(i)) <= p.tuning.gradient_errors * p.tuning.epsilon * sums[i];
  return P::Team::every(rounding);
}

/// Whether x has run so far that rounding hides a slope, which has earned most of f's fall.
template <class P, class V = typename P::Number>
SUPERLIN_RULE auto is_sliding_away(const P& p) {
  const auto& s = p.state;
  V size = 0, earned = 0;
  for (const int i : p.variables()) {
    size = greater(magnitude(p.x(i)), size);
    earned = mul_add(magnitude(p.slope(i)), magnitude(p.x(i)), earned);
  }
  size = P::Team::most(size);
  earned = P::Team::sum(earned);
  return size > p.tuning.sliding_factor * s.start_size && s.value < V(0) &&
         earned > p.tuning.sliding_share * (s.start_value - s.value);
}

/// Whether f falls along a variable with no curvature, whose step was therefore scaled by others.
template <class P, class V = typename P::Number>
SUPERLIN_RULE auto has_bare_slope(const P& p) {
  auto bare = nowhere<V>();
  for (const int i : p.variables()) bare = bare || (p.curvature(i) == V(0) && p.slope(i) != V(0));
  return P::Team::some(bare);
}

/// A start or a bound such as 1e-10 is no measure of its variable. Over so short a length f shows
/// nothing, and the higher rungs would excuse any curvature.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void lengthen_unseen(const P& p, const M& mask) {
  V largest = 0;
  for (const int i : p.variables())
    largest = greater(p.curvature(i) * p.reach(i) * p.reach(i), largest);
  largest = P::Team::most(largest);
  // The energy takes 1 for the length of a variable at 0, which is too bold for any but a way down.
  const V excusing = p.spec.differences ? largest : energy(p);
  for (const int i : p.variables()) {
    const V unit = select(p.hessian(p.spec.offset(i) + i) < V(0), excusing, largest);
    const V visible =
        greater(p.tuning.visible_share * unit, p.tuning.visible_noise * p.state.noise);
    const V length = lesser(root(visible / greater(p.curvature(i), V(p.tuning.tiny))), V(1));
    set_if(mask && !p.is_binding(i) && p.curvature(i) > V(0) && p.length(i) < length, p.reach(i),
           length);
  }
}

template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE void after_failed_check(const P& p, Events<V>& events, const MaskOf<V>& failed) {
  auto& s = p.state;
  const M hasty = p.spec.by_gradient ? nowhere<V>()
                                     : failed && s.step.is_near && !s.step.is_small &&
                                           s.pending_status.is(Status::none);
  s.check.patient = s.check.patient || hasty;
  events.goes_on = events.goes_on || hasty;
  const M negative = failed && !hasty && s.check.rung == kLastRung;
  const M first = failed && !hasty && s.check.rung == 0;
  if (!p.spec.fit && any(first)) lengthen_unseen(p, first);
  count_if(failed && !hasty && !negative, s.check.rung);
  if (!any(negative)) return;
  const M stuck = p.spec.exact ? negative : negative && s.pending_status.is(Status::max_iterations);
  const M saddle = stuck && looks_stationary(p);
  leave_check(p, events, stuck && !saddle);
  end_with(p, events, saddle, Status::saddle);
  begin_probe(p, events, negative && !stuck, negative, check_lambda(p));
}

template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE M is_stationary(const P& p, const Measure<V>& step, const M& solved,
                              const M& singular) {
  const auto& s = p.state;
  if (p.spec.by_gradient) return solved && p.meets_gradient_tolerance();
  const M at_noise =
      step.decrement <= s.noise &&
      (singular || step.decrement >= p.tuning.stagnant_share * s.check.last_decrement);
  M stationary = solved && (step.is_small || at_noise);
  if (p.spec.fit && p.spec.noisy_step > 0) {
    const V allowed = V(p.spec.noisy_step * p.spec.noisy_step) * residual_variance(p);
    stationary = stationary ||
                 (solved && s.pending_status.is(Status::stalled) && 2 * step.decrement <= allowed);
  }
  if (p.spec.sloppy)
    stationary = stationary || (solved && s.pending_status.is(Status::stalled) &&
                                step.decrement <= p.tuning.likelihood_gain * likelihood_unit(p));
  // Far from its minimum, a likelihood's cost can be so large that any step's gain looks small
  // beside it, so the gain has an absolute limit too.
  if (p.spec.fit && p.spec.raised_by > 0) {
    const V tolerated =
        V(p.spec.tolerance * p.spec.tolerance * p.spec.raised_by) * p.cells[p.at.observations];
    stationary = stationary && step.decrement <= greater(tolerated, V(p.tuning.likelihood_gain));
  }
  if (any(singular)) {
    stationary = stationary || (singular && gradient_is_rounding(p));
    if (!p.spec.fit) stationary = stationary && !(singular && is_sliding_away(p));
    if (!p.spec.fit && !p.spec.kinks) stationary = stationary && !(singular && has_bare_slope(p));
  }
  if (!p.spec.bounded || p.spec.exact) return stationary;
  // A step onto a bound is tried first, however short it is.
  return stationary &&
         (!s.step.lands || s.check.done || s.pending_status.is(Status::max_iterations));
}

/// Near a minimum each decrement is about the same share of the last. Where that puts the next one
/// within the tolerance, a round at the trial would only confirm it, so the trial is the answer.
template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE M take_last_step(const P& p, const M& regular, const V& decrement) {
  auto& s = p.state;
  const V allowed = V(p.spec.tolerance * p.spec.tolerance) * s.value, last = s.check.last_decrement;
  M ends = regular && !s.ill_conditioned && !s.check.patient && !s.check.done &&
           s.pending_status.is(Status::none) && last < p.tuning.infinity &&
           decrement <= p.tuning.unseen_step * p.tuning.unseen_step * allowed &&
           decrement * decrement < allowed * last;
  if (p.spec.bounded) ends = ends && !s.step.lands;
  if (!any(ends)) return ends;
  for (const int i : p.variables()) set_if(ends, p.x(i), p.trial(i));
  set_if(ends, s.value, s.value - s.step.predicted);
  set_if(ends, s.magnitude, s.magnitude - 2 * s.step.predicted);
  count_if(ends, s.iterations);
  return ends;
}

/// Returns where Newton's step is to be tried.
template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE M after_solved_check(const P& p, Events<V>& events, M solved,
                                   const Measure<V>& step) {
  auto& s = p.state;
  const M singular =
      p.spec.sloppy ? nowhere<V>()
                    : solved && (s.step.damped_share > p.tuning.singular_share || s.check.rung > 0);
  M stationary = is_stationary(p, step, solved, singular);
  // A stall that noise would excuse may be one at a mean count of 0, which the recovery can tell.
  if (p.spec.fit && p.spec.has_edge)
    s.ill_conditioned =
        s.ill_conditioned || (stationary && !step.is_small && step.decrement > s.noise);
  // Along a level valley that bends, the matrix goes on promising a gain that no step finds.
  if (p.spec.sloppy && !p.spec.kinks)
    s.pending_status.set_if(
        solved && s.pending_status.is(Status::stalled) && s.step.damped_share > p.tuning.open_share,
        Status::singular);
  if (p.spec.fit && p.spec.foresees_end)
    stationary =
        stationary || take_last_step(p, solved && !stationary && !singular, step.decrement);
  // The leaps come last, and so can only lower an end. Their step is found in the next round.
  const M leaping = p.spec.sloppy ? solved && s.check.leaps : nowhere<V>();
  if (p.spec.sloppy) {
    s.check.leaps = s.check.leaps ||
                    (stationary && has_leap(p) && !s.pending_status.is(Status::max_iterations));
    solved = solved && !s.check.leaps, stationary = stationary && solved;
  }
  M doubtful = singular;
  if (p.spec.by_gradient) {
    doubtful = singular && s.gradient_norm == V(0);
  } else if (!p.spec.fit) {
    doubtful = singular || s.step.damped_share > p.tuning.doubtful_share || s.check.drifted;
  }
  if (p.spec.kinks) doubtful = doubtful || s.on_kink;
  set_if(solved, s.check.last_decrement, step.decrement);
  end_with(p, events, stationary && !doubtful, Status::converged);
  if (any(stationary && doubtful)) {
    if (!p.spec.fit) lengthen_unseen(p, stationary && doubtful);
    begin_probe(p, events, stationary && doubtful, nowhere<V>(), check_lambda(p));
  }
  const M rest = solved && !stationary;
  const M tried = p.spec.exact
                      ? nowhere<V>()
                      : rest && !s.pending_status.is(Status::max_iterations) && !s.check.done;
  leave_check(p, events, rest && !tried);
  return tried || leaping;
}

/// Whether a parameter is about as large as it has ever been and still on the move, and yet worth
/// next to nothing. A slide toward an asymptote can meet the tolerance so, with a matrix that is
/// still well enough conditioned.
template <class P, class V = typename P::Number>
SUPERLIN_RULE auto has_faded(const P& p) {
  // The damped share is lambda times the most by which correlations inflate a variance.
  const V least =
      p.tuning.faded_share * likelihood_unit(p) * p.state.step.damped_share / check_lambda(p);
  auto faded = nowhere<V>();
  for (const int i : p.variables()) {
    const V size = magnitude(p.x(i));
    faded = faded || (2 * size > p.reach(i) && magnitude(p.step(i)) > p.tuning.fading_step * size &&
                      p.curvature(i) * size * size < least);
  }
  return P::Team::some(faded);
}

/// Returns the checks that a fit's conditioning has put an end to: a slow fit pauses for its
/// recovery, and a singular one is checked again on the next rung.
template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE M judge_conditioning(const P& p, Events<V>& events, const M& checked,
                                   const V& decrement) {
  auto& s = p.state;
  if (p.spec.orthogonal) {
    const M singular = checked && s.check.rung < 0 &&
                       !(s.step.solved && s.step.damped_share < p.tuning.singular_triangle_share);
    set_if(singular, s.check.rung, 0);
    return singular;
  }
  M ill =
      !s.step.solved || s.check.rung > 0 || s.step.damped_share > p.tuning.ill_conditioned_share;
  if (p.spec.single) ill = ill || !single_resolves(p, decrement, check_lambda(p));
  // A likelihood's solve may begin where a guess has slid already.
  const M has_come_far =
      s.iterations >= WholeOf<V>(p.spec.raised_by > 0 ? 0 : p.tuning.first_fading);
  set_flag_if(checked, s.ill_conditioned, ill || (has_come_far && has_faded(p)));
  const M reviewed = checked && s.check.is_review;
  const V taken = V(s.iterations) - p.earlier_iterations();
  M slow = ill && taken >= V(p.tuning.first_review);
  if (!p.spec.resumed)
    slow = slow || taken >= V(p.tuning.last_review) ||
           (reviewed && s.step.damped_share > p.tuning.valley_share);
  slow = p.spec.pauses_when_slow ? checked && slow : nowhere<V>();
  s.check.is_review = s.check.is_review && !checked;
  events.goes_on = events.goes_on || (reviewed && s.pending_status.is(Status::none));
  end_with(p, events, slow, Status::max_iterations);
  return slow || reviewed;
}

/// Once the check's step is known, or has failed.
template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE void conclude_check(const P& p, Events<V>& events, M checked,
                                  const Measure<V>& step) {
  auto& s = p.state;
  if (p.spec.orthogonal || p.spec.watches_conditioning)
    checked = checked && !judge_conditioning(p, events, checked, step.decrement);
  const M solved = checked && s.step.solved, failed = checked && !s.step.solved;
  if (any(solved)) {
    const M tried = after_solved_check(p, events, solved, step);
    s.trial_is_ready = s.trial_is_ready || tried;
  }
  if (any(failed)) after_failed_check(p, events, failed);
}

}  // namespace superlin::core
