// After a trial is judged: whether the run goes on, is checked for a minimum, or ends without one.
#pragma once

#include "core/accept.hpp"
#include "core/transition.hpp"

namespace superlin::core {

/// Ends with `status`, unless x has yet to be checked.
template <class P, class V>
SUPERLIN_SMALL void give_up(const P& p, Events<V>& events, const MaskOf<V>& mask, Status status) {
  p.state.pending_status.set_if(mask, status);
  events.wants_check = events.wants_check || (mask && !p.state.check.done);
  end_with(p, events, mask && p.state.check.done, status);
}

/// The check found no minimum: back to the method, or to the end that was waiting.
template <class P, class V>
SUPERLIN_SMALL void leave_check(const P& p, Events<V>& events, const MaskOf<V>& mask) {
  auto& s = p.state;
  events.goes_on = events.goes_on || mask;
  s.check.done = s.check.done || mask;
  end_with(p, events, mask && !s.pending_status.is(Status::none), s.pending_status);
}

/// Returns those that have stopped gaining. Each review covers twice the iterations of the last, so
/// a run that creeps toward an asymptote fails one, and a run along a winding valley does not.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M review_progress(const P& p, const M& moved) {
  auto& s = p.state;
  const V taken = V(s.iterations) - p.earlier_iterations();
  const V first = p.tuning.first_progress_review;
  const M due =
      moved && (taken == first || (taken > first && s.iterations >= s.progress.next_review));
  if (!any(due)) return due;
  const V fall = s.progress.value - s.value;
  const M gains =
      fall > p.tuning.noise_margin * s.noise &&
      (taken < V(p.spec.patience) || fall >= p.tuning.sustained_fall * s.progress.fall ||
       fall > p.tuning.large_fall * magnitude(s.value));
  set_if(due, s.progress.next_review, V(s.iterations) + taken);
  set_if(due, s.progress.value, s.value);
  set_if(due, s.progress.fall, fall);
  // An iteration that needs probes takes many evaluations.
  const M affordable = p.spec.differences ? due : s.gradients < V(p.spec.max_iterations);
  return due && !(gains && affordable) && taken >= V(p.tuning.patient_iterations);
}

template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE void after_move(const P& p, Events<V>& events, const Assessment<V>& trial,
                              const MaskOf<V>& moved) {
  auto& s = p.state;
  const bool damped = p.spec.scheme == Scheme::damped;
  s.pending_status.set_if(moved, Status::none);
  events.goes_on = moved;
  // An early check is a Newton step, which only the methods that factorise anyway may take.
  const M close =
      damped ? s.step.is_small || (s.step.is_near && !s.check.patient) : s.step.is_small;
  events.wants_check =
      p.spec.by_gradient ? moved && p.meets_gradient_tolerance() : trial.stepped && close;
  if (p.spec.watches_conditioning) {
    const M due = trial.stepped && !events.wants_check && s.iterations >= s.check.next_review;
    set_if(due, s.check.next_review, 2 * V(s.iterations) - p.earlier_iterations());
    set_flag_if(moved, s.check.is_review, due);
    events.wants_check = events.wants_check || due;
  }
  if (p.spec.sloppy)
    give_up(p, events, has_come_to_a_crawl(p, trial.start, moved), Status::stalled);
  const int first_stop =
      p.spec.reviews_progress ? p.tuning.first_progress_review : p.spec.max_iterations;
  if (any(moved && s.iterations >= WholeOf<V>(first_stop))) {
    M spent = moved && s.iterations >= WholeOf<V>(p.spec.max_iterations);
    if (p.spec.reviews_progress) spent = review_progress(p, moved) || spent;
    if (any(spent)) give_up(p, events, spent, Status::max_iterations);
  }
  if (p.spec.resumed && damped) {
    // It is probably one Newton step from its end.
    s.step.is_near = s.step.is_near || trial.start;
    s.step.is_small = s.step.is_small && !trial.start;
    events.wants_check = events.wants_check || trial.start;
  }
}

/// Short steps that keep failing have met a kink. Ending early leaves iterations to pass it with.
template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE void count_stumbles(const P& p, Events<V>& events, const MaskOf<V>& rejected) {
  auto& s = p.state;
  const M stumbled =
      rejected && (s.step.is_near || s.step.norm <= p.tuning.stumbling_step * p.longest_length());
  count_if(stumbled, s.stumbles);
  const M stuck = stumbled && s.stumbles >= WholeOf<V>(p.tuning.most_stumbles);
  s.on_kink = s.on_kink || stuck;
  end_with(p, events, stuck, Status::max_iterations);
}

template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE void after_rejection(const P& p, Events<V>& events, const Assessment<V>& trial) {
  auto& s = p.state;
  const M own = trial.own && !trial.stepped;
  M newton = trial.newton && !trial.stepped;
  if (p.spec.sloppy) {
    end_with(p, events, newton && s.check.leaps, Status::converged);
    newton = newton && !s.check.leaps;
  }
  if (p.spec.exact) {
    end_with(p, events, own, Status::non_finite);
    return;
  }
  // The check excuses a noisy model's short step, but only once the run has stalled.
  if (p.spec.fit && p.spec.noisy_step > 0) s.check.done = s.check.done && !(own && s.step.is_small);
  give_up(p, events, own && s.step.is_small, Status::stalled);
  // A short Newton step that the gradients confirm and f does not shows the true noise in f.
  // Where f has no value at all, a mean count has passed 0, and that is for the barrier.
  const M shows_noise = p.spec.has_edge ? newton && trial.usable : newton;
  const M noisy =
      shows_noise && (s.step.predicted <= s.noise || (s.step.is_short && trial.confirmed));
  const M again = (noisy || (newton && s.step.lands)) && !s.check.done;
  set_if(again && noisy, s.noise, greater(2 * s.check.last_decrement, s.noise));
  s.check.done = s.check.done || newton;
  s.check.patient = s.check.patient || (newton && !again);
  leave_check(p, events, newton && !again);
  if (p.spec.kinks && !p.spec.resumed && p.spec.scheme == Scheme::damped)
    count_stumbles(p, events, own);
}

/// A runaway is `unbounded` if f is still falling in earnest, and otherwise nears an asymptote.
template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE void stop_runaways(const P& p, Events<V>& events, const Assessment<V>& trial) {
  const auto& s = p.state;
  const auto& tuning = p.tuning;
  // No shorter step can pass the test below.
  if (!any(trial.stepped && s.step.norm > tuning.escape_step * tuning.escape_factor / 2)) return;
  // The largest |x_i| that is as far out as it has ever been, with no bound ahead of it.
  V farthest = 0;
  for (const int i : p.variables()) {
    M outermost = magnitude(p.x(i)) >= p.reach(i);
    if (p.spec.bounded)
      outermost = outermost && !is_finite(select(p.x(i) > V(0), p.upper(i), p.lower(i)));
    farthest = greater(select(outermost, magnitude(p.x(i)), V(0)), farthest);
  }
  farthest = P::Team::most(farthest);
  const V fallen = s.start_value - s.value;
  const M falling = fallen > V(0) && trial.decrease > tuning.falling_share * fallen;
  const M escaping = trial.stepped && farthest > tuning.escape_factor * s.start_size &&
                     s.step.norm > tuning.escape_step * farthest;
  end_with(p, events, escaping && falling && s.value < V(0) && farthest > tuning.unbounded_size,
           Status::unbounded);
  if (!p.spec.exact) end_with(p, events, escaping && !falling, Status::stalled);
}

/// Ends the runs that have left the range of numbers, or never were in it.
template <class P, class V, class M = MaskOf<V>>
SUPERLIN_RULE void stop_hopeless(const P& p, Events<V>& events, const Assessment<V>& trial) {
  if (!p.spec.fit) stop_runaways(p, events, trial);
  const M unusable = trial.start && !trial.usable;
  if (!any(unusable || trial.overflows)) return;
  end_with(p, events, trial.overflows, Status::unbounded);
  end_with(p, events, unusable, Status::non_finite);
  if (p.spec.bounded && !p.spec.exact) events.starts = move_inside(p, unusable);
}

}  // namespace superlin::core
