// The primal-dual interior-point method. A round evaluates the trial, judges it, and where x has
// moved computes the next step. A rejected trial goes back along the same step, and a failed
// factorisation is tried again in the next round, so no lane ever waits for another.
//
// An engine supplies:
//
//   logarithm(v)      as a static function
//   evaluate(p)       runs the problem's program on the frame
//   differentiate(p)  runs the program of its derivatives by the constants
//   observe(p, mask)  sees each iterate, to trace it
//   is_due(p)         whether to deal with the finished problems now
//   exchange(p)       reads their results, and may write others into their places. It returns false
//                     where no round should follow
#pragma once

#include "core/interior/conclude.hpp"
#include "core/interior/phases.hpp"

namespace superlin::core::interior {

template <class V>
struct Judgement {
  /// The frame is at x; it is so by a step; by one within the barrier; its numbers are finite.
  MaskOf<V> is_current, stepped, searched, is_finite;
};

/// Accepts the trial, or goes back along the step.
template <class Engine, class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE Judgement<V> judge(const P& p) {
  auto& s = p.state;
  const M is_open = !p.in(Phase::idle) && !p.in(Phase::finished), tried = s.is_searching;
  const M polishing = p.in(Phase::polish), is_finite = frame_is_finite(p);
  const M interior = p.in(Phase::barrier) || p.in(Phase::restoration);
  count_if(is_open, s.rounds);
  M searched = nowhere<V>();
  if (any(interior)) {
    const Merit<V> trial = measure<Engine>(p, tried);
    searched = accepts(p, tried && interior && is_finite, trial);
    set_merit_if(searched || (interior && !tried), s.merit, trial);
  }
  const M stepped = searched || (tried && polishing && is_finite);
  if (any(stepped)) {
    adopt(p, stepped, searched);
    adapt_damping(p, searched);
    count_if(stepped, s.iterations);
    s.is_searching = tried && !stepped;
  }
  if (any(tried && !stepped)) {
    backtrack(p, tried && !stepped && interior);
    abandon_polish(p, tried && !stepped && polishing);
  }
  return {stepped || (is_open && !tried), stepped, searched, is_finite};
}

/// Decides what follows at each x that the frame is at. Returns where that is a step.
template <class P, class Engine, class V, class M = typename P::Mask>
SUPERLIN_RULE M steer(const P& p, Engine& engine, const Judgement<V>& now) {
  auto& s = p.state;
  const M opening = now.is_current && (p.in(Phase::start) || p.in(Phase::cleared));
  const M is_stale =
      now.searched && p.in(Phase::barrier) && (s.drift > kStaleDrift || s.age > kStaleAge);
  const M is_first = opening && s.rounds == 1;
  if (any(opening || is_stale)) rescale(p, opening || is_stale);
  if (any(is_first)) set_allowances(p, is_first);
  assess_rows(p, now.is_current);
  engine.observe(p, now.stepped || is_first);
  s.phase.set_if(now.is_current && p.in(Phase::retreat), Phase::finished);

  M opened = nowhere<V>();
  if (any(opening)) opened = open(p, opening, now.is_finite);
  const M remeasured = (opened && !p.in(Phase::polish)) || is_stale;
  if (any(remeasured)) {
    const V before = s.merit.infeasibility;
    set_merit_if(remeasured, s.merit, measure<Engine>(p, nowhere<V>()));
    const V widest = kFirstFunnel * greater(s.merit.infeasibility, V(1));
    set_if(remeasured, s.funnel,
           select(opened, widest, lesser(s.funnel * s.merit.infeasibility / before, widest)));
    set_if(opened && p.in(Phase::restoration), s.restored_at, kRestoredShare * s.merit.total);
    set_if(is_stale, s.mu, lesser(s.mu, s.range * (0.1 / p.inequalities())));
  }
  if (any(now.searched)) {
    if (any(now.searched && p.in(Phase::restoration)))
      review_restoration(p, now.searched && p.in(Phase::restoration));
    review_barrier(p, now.searched && p.in(Phase::barrier));
    M polishes =
        lower_barrier(p, now.searched && (p.in(Phase::barrier) || p.in(Phase::restoration)));
    if (!p.shape.has_objective)
      polishes = polishes || (now.searched && p.in(Phase::barrier) && s.is_feasible);
    if (any(polishes)) begin_polish(p, polishes);
  }
  const M steps = p.in(Phase::barrier) || p.in(Phase::restoration) || p.in(Phase::polish);
  // At the limit, only the verdict of a last step on the active set is left to ask for.
  const double most_rounds = 20.0 * p.settings.max_iterations + 20;
  give_up(p,
          steps && ((s.iterations >= p.settings.max_iterations && !p.in(Phase::polish)) ||
                    s.rounds > most_rounds),
          Ending::max_iterations);
  return now.is_current && steps && !p.in(Phase::retreat);
}

/// The paper's recursion: each level solves again, with the damping times the last step added to
/// the right side. `saved_rhs` and `row_spare` keep the first right side.
template <class Algebra, class P, class M, class V = typename P::Number>
SUPERLIN_RULE void solve_to_depth(const P& p, const M& interior) {
  const int depth = p.settings.depth;
  for (int i = 0; i < p.shape.n && depth > 0; ++i) p.saved_rhs(i) = p.rhs(i);
  for (int j = 0; j < p.shape.m && depth > 0; ++j) p.row_spare(j) = p.row_rhs(j);
  const V damping = select(interior, p.state.damping * p.state.range, V(0));
  SUPERLIN_KEEP_LOOP
  for (int level = 0;; ++level) {
    solve_system<Algebra>(p);
    if (level == depth) return;
    for (int i = 0; i < p.shape.n; ++i)
      p.rhs(i) = mul_add(damping * squared(p.inverse_length(i)), p.rhs(i), p.saved_rhs(i));
    for (int j = 0; j < p.shape.m; ++j) p.row_rhs(j) = p.row_spare(j);
  }
}

template <class Algebra, class P, class M, class V = typename P::Number>
SUPERLIN_RULE void compute_step(const P& p, const M& mask, const M& stepped) {
  auto& s = p.state;
  const M polishing = mask && p.in(Phase::polish), interior = mask && !polishing;
  find_residual(p, select(p.in(Phase::restoration), V(0), V(1)));
  if (any(interior)) pose_barrier_step(p, interior);
  if (any(polishing)) {
    const M is_warm = p.settings.opening == Opening::active_set ? s.rounds == 1 : nowhere<V>();
    revise_active_set(p, polishing && ((stepped && s.polish_steps > 0) || is_warm));
    pose_polish_step(p, polishing);
  }
  const M is_definite = factorise_system<Algebra>(p);
  solve_to_depth<Algebra>(p, interior);
  V sum = 0, gradient_norm = 0;
  for (int i = 0; i < p.shape.n; ++i) {
    sum = sum + p.rhs(i);
    set_if(mask, p.step(i), p.rhs(i));
    const V pushed = i < p.shape.bounded ? p.z_lower(i) - p.z_upper(i) : V(0);
    gradient_norm = greater(magnitude(p.residual(i) - pushed), gradient_norm);
  }
  for (int j = 0; j < p.shape.m; ++j) set_if(mask, p.y_step(j), p.row_rhs(j));
  set_if(interior, s.gradient_norm, gradient_norm);
  const M solved = mask && is_definite && finite(sum);
  s.is_searching = s.is_searching || solved;

  if (any(solved && interior)) {
    const V left = take_barrier_step(p, solved && interior), total = s.merit.total;
    const M falls_short =
        solved && p.in(Phase::barrier) && left > 0.1 * total && total > 0.01 * kNearlyFeasible;
    // The linearised rows conflict, so the step's multipliers are huge and mean nothing.
    call_restoration(p, falls_short && left > 0.5 * total && s.merit.worst > kNearlyFeasible);
    set_if(falls_short, s.stiffness, lesser(10 * s.stiffness, V(kMostStiffness)));
  }
  if (any(solved && polishing)) {
    const PolishOutcome<V> outcome = take_polish_step(p, solved && polishing);
    finish(p, outcome.converged, Ending::converged);
    give_up(p, solved && p.in(Phase::polish) && s.iterations >= p.settings.max_iterations,
            Ending::max_iterations);
    abandon_polish(p, outcome.failed && p.in(Phase::polish));
  }
  if (any(mask && !solved)) raise_damping(p, mask && !solved);
}

template <class Algebra, class P, class Engine, class V = typename P::Number>
SUPERLIN_RULE void solve(const P& p, Engine& engine) {
  SUPERLIN_KEEP_LOOP
  for (;;) {
    if (engine.is_due(p)) {
      conclude<Algebra>(p, engine);
      const bool goes_on = engine.exchange(p);
      begin_fresh(p);
      if (!goes_on) return;
    }
    place_trial(p);
    engine.evaluate(p);
    const Judgement<V> now = judge<Engine>(p);
    const MaskOf<V> steps = steer(p, engine, now);
    if (any(steps)) compute_step<Algebra>(p, steps, now.stepped);
  }
}

}  // namespace superlin::core::interior
