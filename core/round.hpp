// The iteration. A round evaluates the trial, judges it, computes a step and proposes the next
// trial. An engine supplies two things:
//
//   Evaluator  evaluate(p) writes f, the gradient and the Hessian at the trial into its cells.
//              observe(p) sees each judged trial, to trace it.
//   Supply     follow(p) deals with the problems that are done. It may write others into their
//              places, and admit() them. It returns false where no round should follow.
#pragma once

#include "core/check.hpp"
#include "core/differences.hpp"

namespace superlin::core {

/// A round has no trial after a failed factorisation, or between two passes.
template <class P>
SUPERLIN_SMALL auto has_trial(const P& p) {
  return p.in(Mode::start) || p.in(Mode::refresh) || (p.state.trial_is_ready && !p.in(Mode::done));
}

template <class P, class Evaluator>
SUPERLIN_RULE void evaluate(const P& p, Evaluator& evaluator) {
  if (!any(has_trial(p))) return;
  for (int stage = 0;; ++stage) {
    evaluator.evaluate(p);
    if (!p.spec.differences) return;
    difference_stage(p, stage);
    if (stage == p.spec.n || !any(p.state.differencing)) return;
  }
}

/// Accepts or rejects the trial, adapts the damping, and chooses the next mode.
template <class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE void judge(const P& p) {
  auto& s = p.state;
  if (any(p.in(Mode::start))) clear_history(p, p.in(Mode::start));
  const Assessment<V> trial = assess(p);
  const M evaluated = trial.start || trial.refresh || trial.own || trial.newton || trial.probe;
  count_if(evaluated, s.gradients);
  if (!p.spec.differences) count_if(evaluated, s.hessians);

  const M may_move = p.spec.exact ? nowhere<V>() : !s.pending_status.is(Status::max_iterations);
  const M fresh = trial.start || (trial.lower && may_move), moved = fresh || trial.stepped;
  const M rose = !trial.usable || trial.decrease < -p.tuning.noise_margin * s.noise;
  s.trial_is_ready = nowhere<V>();
  s.moved = p.spec.resumed ? moved && !trial.start : moved;

  Events<V> events;
  if (possibly(moved || trial.refresh)) {
    adopt(p, trial, moved);
    count_if(moved && !trial.start, s.iterations);
    if (!p.spec.exact) {
      reward(p, trial.stepped, trial.ratio);
      rescale(p, moved, fresh);
    }
    after_move(p, events, trial, moved);
    events.has_curvature = trial.refresh;
  }
  if (any((trial.own || trial.newton) && !trial.stepped)) {
    const V at_least = s.step.stiffness() * (p.spec.scheme == Scheme::damped ? 1 : 2);
    if (!p.spec.exact) punish(p, trial.own && !trial.stepped, at_least);
    after_rejection(p, events, trial);
  }
  if (any(trial.probe)) {
    advance_probe(p, events, trial.probe && !trial.lower, rose);
    end_with(p, events, trial.lower && !may_move,
             p.spec.exact ? Status::saddle : Status::max_iterations);
  }
  stop_hopeless(p, events, trial);
  transition(p, events);
}

/// A first pass holds the binding variables, and a probe along a face all others on bounds too.
template <class P, class M>
SUPERLIN_RULE void choose_held(const P& p, const M& probing) {
  auto& s = p.state;
  const M first = s.passes.count == 0, on_face = probing && s.probe.direction >= kFirstFace;
  s.passes.released = s.passes.released && !first;
  for (const int i : p.variables()) set_if(first, p.held(i), p.binding(i));
  // No step moves one that rests on a bound with no slope, yet its negative curvature would keep
  // lambda high for all. It waits for the check.
  for (const int i : p.variables()) {
    if (p.spec.fit || p.spec.exact) break;
    const M idle = p.gradient(i) == 0 && p.hessian(p.spec.offset(i) + i) < 0;
    if (any(idle)) set_if(idle && first && p.in(Mode::step) && p.is_loose(i), p.held(i), 1);
  }
  if (!any(on_face)) return;
  for (const int i : p.variables())
    set_if(on_face && p.is_loose(i) && s.probe.direction != kFirstFace + i, p.held(i), 1);
}

/// Writes what the step is to solve: its kind, its depth, the shift and the right side.
template <class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE void prepare_step(const P& p) {
  auto& s = p.state;
  const M own = p.in(Mode::step), probing = p.in(Mode::probe),
          testing = probing || p.in(Mode::check);
  const bool damped = p.spec.scheme == Scheme::damped;
  s.step.factorises = damped ? own || testing : testing;
  s.step.recurs = damped ? nowhere<V>() : own;
  s.step.solved = !nowhere<V>();
  s.step.depth = select(own, own_depth(p),
                        select(probing && s.probe.negative, V(p.tuning.turning_depth), V(0)));
  count_if(p.spec.scheme == Scheme::inverse ? own || testing : s.step.factorises, s.factorisations);
  if (p.spec.bounded) choose_held(p, probing);
  for (const int i : p.variables()) p.rhs(i) = p.slope(i);

  if (any(s.step.factorises)) {
    V lambda = s.damping.lambda;
    if (any(testing)) {
      scale_for_check(p, testing);
      set_if(testing, lambda, select(probing, s.probe.lambda, check_lambda(p)));
    }
    for (const int i : p.variables())
      p.shift(i) = select(p.is_held(i), V(0), lambda * select(own, p.scale(i), p.shift(i)));
    if (p.spec.sloppy) {
      for (const int i : p.variables())
        set_if(!p.is_held(i), p.shift(i), p.shift(i) + sloppy_shift(p, i, own));
    }
    if (any(probing)) {
      for (const int i : p.variables())
        set_if(probing, p.rhs(i), probe_seed(p, i) * root(p.shift(i)));
    }
  }
  if (p.spec.bounded && any(s.passes.count > 0)) resume_pass(p);
}

/// Turns the step into the next trial, or the check into a verdict.
template <class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE void propose(const P& p) {
  auto& s = p.state;
  const M own = p.in(Mode::step), checking = p.in(Mode::check), probing = p.in(Mode::probe);
  V total = 0;
  for (const int i : p.variables()) total = total + magnitude(p.step(i));
  const M solved = s.step.solved = s.step.solved && P::Team::sum(total) < p.tuning.infinity;

  M placed = (own || checking) && solved;
  if (p.spec.bounded) placed = placed && !end_pass(p, own && solved, checking && solved);
  const Measure<V> step = place_trial(p, placed);
  if (p.spec.bounded) set_if(placed || !solved, s.passes.count, 0);
  s.trial_is_ready = own && placed;
  if (!any(checking || probing || (own && !solved))) return;

  Events<V> events;
  if (any(checking)) conclude_check(p, events, checking && (placed || !solved), step);
  if (any(probing)) propose_probe(p, events, probing);
  const M failed = own && !solved;
  if (any(failed) && p.spec.exact) {
    give_up(p, events, failed, Status::non_finite);
  } else if (any(failed)) {
    punish(p, failed, s.damping.lambda * 4);
    give_up(p, events, failed && !(s.damping.lambda < p.tuning.huge), Status::stalled);
  }
  transition(p, events);
}

template <class Algebra = OwnAlgebra, class P, class Evaluator, class Supply>
SUPERLIN_RULE void solve(const P& p, Evaluator& evaluator, Supply& supply) {
  while (supply.follow(p)) {
    evaluate(p, evaluator);
    judge(p);
    evaluator.observe(p);
    prepare_step(p);
    compute_factorised_step<Algebra>(p);
    compute_own_step<Algebra>(p);
    propose(p);
  }
}

}  // namespace superlin::core
