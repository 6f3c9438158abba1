// How a problem passes from phase to phase, and how the barrier and the damping adapt.
#pragma once

#include "core/interior/barrier.hpp"
#include "core/interior/polish.hpp"
#include "core/interior/scales.hpp"

namespace superlin::core::interior {

/// Begins the problems that the engine has just written.
template <class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE void begin_fresh(const P& p) {
  auto& s = p.state;
  const M fresh = p.cells[p.at.fresh] != 0;
  s.phase.set_if(p.in(Phase::finished), Phase::idle);
  if (!any(fresh)) return;
  p.cells[p.at.fresh] = 0;
  for (int i = 0; i < p.shape.n; ++i) {
    if (i < p.shape.bounded)
      p.start(i) = select(p.start(i) < p.lower(i), p.lower(i),
                          select(p.start(i) > p.upper(i), p.upper(i), p.start(i)));
    set_if(fresh, p.x(i), p.start(i));
  }
  for (int j = 0; j < p.shape.m && p.settings.opening != Opening::active_set; ++j)
    set_if(fresh, p.y(j), 0);
  s.phase.set_if(fresh, Phase::start);
  s.is_searching = s.is_searching && !fresh;
  s.is_feasible = s.is_feasible && !fresh;
  s.met_negative_curvature = s.met_negative_curvature && !fresh;
  set_if(fresh, s.iterations, 0), set_if(fresh, s.rounds, 0), set_if(fresh, s.polishes, 0);
  set_if(fresh, s.restorations, 0), set_if(fresh, s.restored_at, 0);
  set_if(fresh, s.best_value, kInfinity), set_if(fresh, s.gradient_norm, kInfinity);
  set_if(fresh, s.clearance, p.settings.clearance), set_if(fresh, s.stiffness, kFirstStiffness);
}

template <class P, class M>
SUPERLIN_SMALL void finish(const P& p, const M& mask, Ending ending) {
  p.state.ending.set_if(mask, ending);
  p.state.phase.set_if(mask, Phase::finished);
  p.state.is_searching = p.state.is_searching && !mask;
}

/// Ends without a verdict, at the best feasible point if there was one. With no objective, that
/// point is a solution.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void give_up(const P& p, const M& mask, Ending ending) {
  if (!any(mask)) return;
  auto& s = p.state;
  const M was_feasible = mask && s.best_value < kInfinity;
  for (int i = 0; i < p.shape.n; ++i) set_if(was_feasible, p.x(i), p.best_x(i));
  s.ending.set_if(mask, ending);
  if (ending == Ending::infeasible) s.ending.set_if(was_feasible, Ending::stalled);
  if (!p.shape.has_objective) s.ending.set_if(was_feasible, Ending::converged);
  s.phase.set_if(mask, Phase::retreat);
  s.was_within_tolerance = s.was_within_tolerance && !mask;
  s.is_searching = s.is_searching && !mask;
}

/// The next round evaluates x again, and begins there as from a new start.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void begin_again(const P& p, const M& mask) {
  if (!any(mask)) return;
  for (int j = 0; j < p.shape.m; ++j) set_if(mask, p.y(j), 0);
  p.state.phase.set_if(mask, Phase::start);
  p.state.is_searching = p.state.is_searching && !mask;
}

/// `restored_at` is positive from here until the restoration has ended.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void call_restoration(const P& p, const M& mask) {
  if (!any(mask)) return;
  auto& s = p.state;
  count_if(mask, s.restorations);
  set_if(mask, s.restored_at, 1);
  set_if(mask, s.clearance, lesser(0.1 * s.merit.worst, s.clearance));
  begin_again(p, mask);
  give_up(p, mask && s.restorations > kMostRestorations, Ending::stalled);
}

/// Goes back to the barrier's iterate, and on with a lower barrier.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void abandon_polish(const P& p, const M& mask) {
  if (!any(mask)) return;
  auto& s = p.state;
  for (int i = 0; i < p.shape.n; ++i) set_if(mask, p.x(i), p.saved_x(i));
  for (int j = 0; j < p.shape.m; ++j) set_if(mask, p.y(j), p.saved_y(j));
  s.phase.set_if(mask, Phase::barrier);
  s.is_searching = s.is_searching && !mask;
  set_if(mask, s.damping, s.saved_damping), set_if(mask, s.stiffness, kFirstStiffness);
  set_if(mask, s.polish_gap, kRetryShare * s.polish_gap), set_if(mask, s.mu, 0.1 * s.mu);
  if (p.settings.opening == Opening::active_set) begin_again(p, mask && s.polishes == 1);
  const M is_last = mask && (s.polishes >= kMostPolishes ||
                             (!p.shape.has_objective ? s.best_value < kInfinity : nowhere<V>()));
  give_up(p, is_last && s.met_negative_curvature, Ending::saddle);
  give_up(p, is_last && !s.met_negative_curvature, Ending::stalled);
}

/// A start gets its scales and is moved off its bounds. Then it gets its barrier. Returns where the
/// frame is ready for a step.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M open(const P& p, const M& opening, const M& is_finite) {
  auto& s = p.state;
  const M is_first = opening && s.rounds == 1;
  set_if(is_first, s.first_value, p.value()), set_if(is_first, s.first_range, s.range);
  M warm = nowhere<V>();
  if (p.settings.opening == Opening::active_set) {
    warm = is_first && is_finite;
    read_active_set(p, warm);
    for (int i = 0; i < p.shape.n; ++i) set_if(warm, p.step(i), 0);
    begin_polish(p, warm);
  }
  if (p.settings.opening == Opening::restoration)
    set_if(is_first && !s.is_feasible, s.restored_at, 1);
  // A start on the edge of f's domain may be usable once it is moved.
  const M moved = clear_bounds(p, opening && p.in(Phase::start));
  s.phase.set_if(moved, Phase::cleared);
  const M stays = opening && !moved && !warm, ready = stays && is_finite;
  finish(p, stays && !is_finite && s.iterations == 0, Ending::non_finite);
  give_up(p, stays && !is_finite && s.iterations > 0, Ending::stalled);
  if (!any(ready)) return warm;

  const M restoring = ready && s.restored_at > 0;
  V gap = kGapPerClearance * s.clearance;
  if (any(restoring)) {
    V squares = 0;
    for (int j = p.shape.dynamic; j < p.shape.m; ++j) {
      const V miss = j < p.shape.equalities ? p.row(j) : greater(p.row(j), V(0));
      squares = squares + squared(miss * p.inverse_range(j));
    }
    set_if(restoring, gap, greater(0.05 * squares, V(kEpsilon * kEpsilon)));
  }
  set_if(ready, s.mu, gap * s.range * (1 / p.inequalities()));
  set_if(ready, s.polish_gap, lesser(V(kFirstPolishGap), 0.5 * gap));
  s.phase.set_if(ready, Phase::barrier), s.phase.set_if(restoring, Phase::restoration);
  centre(p, ready);
  return ready || warm;
}

/// After a step that the line search has accepted.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void adapt_damping(const P& p, const M& mask) {
  auto& s = p.state;
  const V share = dual_share(p);
  // A long step that the bounds cut short is no reason for more trust.
  const M is_cut = s.search.alpha < kCutStep && s.search.norm > kLongStep;
  const M trusted = mask && share == 1 && !is_cut, doubted = mask && share < 0.3;
  set_if(mask && is_cut, s.relief, greater(s.relief, V(kReliefIfCut)));
  set_if(trusted, s.damping, greater(s.relief * s.damping, V(kLeastDamping)));
  set_if(doubted, s.damping, greater(4 * s.damping, kDoubtedDamping * lesser(s.search.norm, V(1))));
  set_if(doubted, s.relief, kSlowRelief);
  set_if(mask, s.failures, 0);
  set_if(mask, s.drift, mul_add(s.search.alpha, s.search.norm, s.drift));
  count_if(mask, s.age);
}

/// After a factorisation that found negative curvature.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void raise_damping(const P& p, const M& mask) {
  auto& s = p.state;
  const M polishing = mask && p.in(Phase::polish), interior = mask && !polishing;
  const V limit = mul_add(V(kDampingPerStiffness), s.stiffness, V(kCheckDamping));
  const M is_negative =
      polishing && (s.damping >= limit || s.polish_steps == 0) && s.damping > kLeastDamping;
  set_if(polishing, s.damping, select(s.polish_steps == 0, limit, lesser(1e3 * s.damping, limit)));
  s.met_negative_curvature = s.met_negative_curvature || is_negative;
  abandon_polish(p, is_negative);

  const V least = select(s.needed > 0, 0.5 * s.needed, V(kFirstBentDamping));
  set_if(interior, s.damping, greater(kDampingGrowth * s.damping, least));
  set_if(interior, s.needed, s.damping), set_if(interior, s.relief, kSlowRelief);
  give_up(p, interior && !(s.damping < kMostDamping), Ending::stalled);
}

/// After a rejected trial.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void backtrack(const P& p, const M& mask) {
  auto& s = p.state;
  Search<V>& search = s.search;
  const V sensible = lesser(2 / search.norm, search.first_alpha);
  const V next = lesser(select(dual_share(p) < 0.4, V(0.25), V(0.5)) * search.alpha, sensible);
  set_if(mask, search.alpha, next);
  const M failed = mask && !(next > kLeastBacktrack * sensible);
  if (!any(failed)) return;
  s.is_searching = s.is_searching && !failed;
  count_if(failed, s.failures);
  set_if(failed, s.damping, greater(100 * s.damping, V(kFailedDamping)));
  set_if(failed, s.relief, kSlowRelief);
  const M restores = failed && p.in(Phase::barrier) && !s.is_feasible &&
                     (s.merit.worst > kNearlyFeasible || s.failures > 2);
  call_restoration(p, restores);
  const M is_stuck = failed && !restores && s.failures > kMostFailures;
  give_up(p, is_stuck && p.in(Phase::restoration) && s.merit.worst > kNearlyFeasible,
          Ending::infeasible);
  give_up(p, is_stuck && !p.in(Phase::retreat), Ending::stalled);
}

/// Lowers the barrier once its problem is nearly solved. Returns where it is low enough to polish.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M lower_barrier(const P& p, const M& mask) {
  auto& s = p.state;
  const V gap = s.mu * p.inequalities(), gain = s.search.gain;
  // A step that is damped against negative curvature understates what is left to gain.
  const V enough = select(is_bent(p), V(kSolvedGainIfBent), V(kSolvedGain));
  const M solved =
      mask && gain <= mul_add(enough, gap, merit_noise(p)) && s.search.alpha >= kSolvedStep;
  const M is_low = solved && p.in(Phase::barrier) && gap <= s.polish_gap * s.range;
  set_if(
      solved && !is_low, s.mu,
      within(gain * (kGapPerGain / p.inequalities()), kQuickestFall * s.mu, kSlowestFall * s.mu));
  // Past a saddle there is much to gain again, and a barrier that is too low would jam the steps.
  const V wanted = lesser(kLeastGapPerGain * gain, s.clearance * s.range);
  const M rises = mask && p.in(Phase::barrier) && wanted > 2 * gap;
  set_if(rises, s.mu, wanted * (1 / p.inequalities()));
  return is_low;
}

/// The restoration ends once it has cut the infeasibility, or has found its least.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void review_restoration(const P& p, const M& mask) {
  auto& s = p.state;
  const M restored = mask && (s.merit.total <= s.restored_at || s.is_feasible);
  set_if(restored, s.restored_at, 0);
  set_if(restored, s.clearance, within(s.merit.worst, 1e-3 * s.clearance, s.clearance));
  const V squares = s.merit.objective;
  const M rests = mask && !restored && s.search.gain <= 1e-6 * squares &&
                  s.mu * p.inequalities() <= 1e-4 * squares;
  // A damped step gains little anywhere, so it takes several to show a minimum.
  set_if(mask, s.jams, select(rests, s.jams + 1, V(0)));
  const M is_least = rests && (s.damping * s.range <= squares || s.jams > kMostJams);
  give_up(p, is_least && s.merit.worst > 100 * p.settings.feasibility, Ending::infeasible);
  give_up(p, is_least && !p.in(Phase::retreat), Ending::stalled);
  begin_again(p, restored);
}

template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void review_barrier(const P& p, const M& mask) {
  auto& s = p.state;
  const M jammed = s.search.alpha < kJammedStep && s.merit.worst > 0.01 * kNearlyFeasible &&
                   s.search.alpha * s.search.norm < 0.5;
  set_if(mask, s.jams, select(jammed, s.jams + 1, V(0)));
  call_restoration(p, mask && s.jams >= kMostJams);
  const M has_fallen = mask && p.value() < s.first_value - kEndlessFall * s.first_range;
  if (!any(has_fallen)) return;
  V size = 0, first_size = 1;
  for (int i = 0; i < p.shape.n; ++i) {
    size = greater(magnitude(p.x(i)), size);
    first_size = greater(magnitude(p.start(i)), first_size);
  }
  finish(p, has_fallen && size > kEndlessSize * first_size && s.merit.worst < kNearlyFeasible,
         Ending::unbounded);
}

}  // namespace superlin::core::interior
