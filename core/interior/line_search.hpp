// Trials along a step, and whether to accept one. A trial must lower either the barrier function or
// the infeasibility, and the infeasibility must stay within a funnel that narrows.
#pragma once

#include "core/interior/state.hpp"

namespace superlin::core::interior {

/// The distance to a bound. One unit in the last place is added, so that rounding never makes it 0.
template <class V>
SUPERLIN_SMALL V distance_to(const V& bound, const V& beyond) {
  return mul_add(V(kEpsilon), magnitude(bound), beyond);
}

/// The bounds cut the step of x alone. The multipliers of inequalities take all of theirs, unless
/// the search has gone back.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V dual_share(const P& p) {
  return p.state.search.alpha / p.state.search.first_alpha;
}

/// Writes the inputs of the frame.
template <class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE void place_trial(const P& p) {
  const auto& s = p.state;
  const M moves = s.is_searching, polishing = p.in(Phase::polish), lands = moves && polishing;
  const M restoring = p.in(Phase::restoration);
  const V alpha = s.search.alpha, share = dual_share(p);
  for (int i = 0; i < p.shape.bounded; ++i) {
    const V moved = within(mul_add(alpha, p.step(i), p.x(i)), p.lower(i), p.upper(i));
    p.trial(i) = select(lands && p.held(i) != 0, select(p.held(i) < 0, p.lower(i), p.upper(i)),
                        select(moves, moved, p.x(i)));
  }
  for (int i = p.shape.bounded; i < p.shape.n; ++i)
    p.trial(i) = select(moves, mul_add(alpha, p.step(i), p.x(i)), p.x(i));
  // With no objective, every solution has multipliers of 0, and any others would bend the steps.
  const M has_multipliers = p.shape.has_objective ? !nowhere<V>() : restoring;
  for (int j = 0; j < p.shape.equalities; ++j)
    p.trial_y(j) = select(moves && has_multipliers, mul_add(alpha, p.y_step(j), p.y(j)), p.y(j));
  const V remainder = select(polishing, V(0), V(kLeastRemainder));
  for (int j = p.shape.equalities; j < p.shape.m; ++j)
    p.trial_y(j) =
        select(moves, greater(mul_add(share, p.y_step(j), p.y(j)), remainder * p.y(j)), p.y(j));
  p.frame(p.in_frame.objective_weight) = select(restoring, V(0), V(1));
}

/// A sum of logarithms, taken as the logarithms of a few products.
template <class V, class Engine>
struct Logarithms {
  /// So many factors within these limits cannot overflow.
  static constexpr int kFactors = 8;
  static constexpr double kLeast = 1e-37, kMost = 1e37;
  V sum = 0, product = 1;
  int factors = 0;

  SUPERLIN_SMALL void add(const V& number) {
    product = product * select(number < kMost, greater(number, V(kLeast)), V(1));
    if (++factors == kFactors) total();
  }
  SUPERLIN_SMALL V total() {
    if (factors > 0) sum = sum + Engine::logarithm(product);
    product = 1, factors = 0;
    return sum;
  }
};

/// At the frame's point. The slacks there, `is_along` the step or not, go to row_spare. A slack
/// that is below its row's own is raised to that, which lowers both measures.
template <class Engine, class P, class M, class V = typename P::Number>
SUPERLIN_RULE Merit<V> measure(const P& p, const M& is_along) {
  const auto& s = p.state;
  Logarithms<V, Engine> logarithms;
  for (int i = 0; i < p.shape.bounded; ++i) {
    const V unit = select(p.is_fixed(i), V(kInfinity), p.inverse_length(i));
    logarithms.add(unit * distance_to(p.lower(i), p.trial(i) - p.lower(i)));
    logarithms.add(unit * distance_to(p.upper(i), p.upper(i) - p.trial(i)));
  }
  V dynamics = 0, others = 0, squares = 0, worst = 0, dynamic_pull = 0, pull = 0;
  for (int j = 0; j < p.shape.dynamic; ++j) {
    const V scaled = magnitude(p.row(j)) * p.inverse_range(j);
    dynamics = dynamics + scaled, worst = greater(scaled, worst);
    dynamic_pull = mul_add(p.trial_y(j), p.row(j), dynamic_pull);
  }
  for (int j = p.shape.dynamic; j < p.shape.m; ++j) {
    V residual = p.row(j);
    if (j >= p.shape.equalities) {
      const V slack =
          select(is_along, mul_add(s.search.alpha, p.slack_step(j), p.slack(j)), p.slack(j));
      p.row_spare(j) = select(-residual > kSlackReset * slack, -residual, slack);
      residual = residual + p.row_spare(j);
      logarithms.add(p.row_spare(j) * p.inverse_range(j));
    }
    const V scaled = magnitude(residual) * p.inverse_range(j);
    others = others + scaled, worst = greater(scaled, worst);
    squares = mul_add(scaled, scaled, squares);
    pull = mul_add(p.trial_y(j), residual, pull);
  }
  const M restoring = p.in(Phase::restoration);
  return {select(restoring, 0.5 * s.range * squares, p.value()),
          logarithms.total(),
          select(restoring, dynamics, dynamics + others),
          dynamics + others,
          worst,
          select(restoring, dynamic_pull, dynamic_pull + pull)};
}

template <class P, class V = typename P::Number>
SUPERLIN_RULE MaskOf<V> frame_is_finite(const P& p) {
  V sum = p.value(), rows = 0;
  for (int i = 0; i < p.shape.n; ++i) sum = sum + (p.gradient(i) + p.curvature(i));
  for (int j = 0; j < p.shape.m; ++j) rows = rows + p.row(j);
  return finite(sum + rows);
}

/// The rounding error in the barrier function.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V merit_noise(const P& p) {
  const auto& s = p.state;
  const V size =
      select(p.in(Phase::restoration), s.range * s.merit.total, p.value_magnitude() + s.range);
  return 10 * kEpsilon * (size + s.mu * magnitude(s.merit.logarithms));
}

/// Where the trial is good enough. An accepted one that raises the barrier function narrows the
/// funnel.
template <class P, class M, class V>
SUPERLIN_RULE M accepts(const P& p, const M& mask, const Merit<V>& trial) {
  auto& s = p.state;
  const Merit<V>& now = s.merit;
  const V alpha = s.search.alpha, noise = merit_noise(p);
  const V rise = trial.objective - now.objective - s.mu * (trial.logarithms - now.logarithms);
  const V promised = -alpha * s.search.slope, stake = s.range * now.infeasibility;
  const M must_fall = promised > stake && now.infeasibility <= kNearlyFeasible;
  const M falls = rise <= noise - select(must_fall, kArmijo * promised, 1e-8 * stake);
  const M nears = !must_fall && trial.infeasibility < (1 - kArmijo * alpha) * now.infeasibility;
  // Along a curved constraint, a good step raises both measures at second order: the Maratos
  // effect. The Lagrangian still falls.
  const V by_lagrangian = promised + alpha * s.search.pull;
  const M bends = alpha == 1 && by_lagrangian > 0 && trial.worst < 100 * kNearlyFeasible &&
                  rise + trial.pull - s.search.pull <= -0.1 * by_lagrangian;
  const M accepted = mask && trial.infeasibility <= s.funnel && (falls || nears || bends);
  set_if(accepted && !falls && nears, s.funnel,
         trial.infeasibility + kFunnelShare * (s.funnel - trial.infeasibility));
  return accepted;
}

/// Tapia's indicator: of a slack and its multiplier, the one that shrinks faster is going to 0.
/// Returns the guess that follows from a step, which is `so_far` where the step shows little.
template <class V>
SUPERLIN_SMALL V guess_activity(const V& slack_ratio, const V& multiplier, const V& next_multiplier,
                                double if_active, const V& so_far) {
  const V in_step = slack_ratio * multiplier;
  return select(in_step < 0.6 * next_multiplier, V(if_active),
                select(next_multiplier < 0.6 * in_step && so_far == if_active, V(0), so_far));
}

/// `toward` is the step's part toward the bound, as a share of the distance.
template <class P, class M, class V>
SUPERLIN_SMALL void move_bound_multiplier(const P& p, const M& mask, int i, double side,
                                          const V& share, V& z, const V& near) {
  const V toward = side * p.step(i) * near, balanced = p.state.mu * near;
  const V next = within(mul_add(share, mul_add(z, toward, balanced - z), z),
                        greater(kLeastRemainder * z, balanced * (1 / kMostImbalance)),
                        balanced * kMostImbalance);
  set_if(mask, p.held(i),
         guess_activity(1 - p.state.search.alpha * toward, z, next, side, p.held(i)));
  set_if(mask, z, next);
}

/// x moves to the trial. `interior` is where that is by a step within the barrier.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void adopt(const P& p, const M& moved, const M& interior) {
  const V share = dual_share(p);
  for (int i = 0; i < p.shape.bounded && any(interior); ++i) {
    move_bound_multiplier(p, interior, i, -1, share, p.z_lower(i), p.near_lower(i));
    move_bound_multiplier(p, interior, i, 1, share, p.z_upper(i), p.near_upper(i));
  }
  for (int j = p.shape.equalities; j < p.shape.m && any(interior); ++j) {
    const V ratio = p.row_spare(j) * p.y(j) * p.inverse_product(j);
    set_if(interior, p.active(j), guess_activity(ratio, p.y(j), p.trial_y(j), 1, p.active(j)));
    set_if(interior, p.slack(j), p.row_spare(j));
  }
  for (int i = 0; i < p.shape.n; ++i) set_if(moved, p.x(i), p.trial(i));
  for (int j = 0; j < p.shape.m; ++j) set_if(moved, p.y(j), p.trial_y(j));
}

template <class M, class V>
SUPERLIN_SMALL void set_merit_if(const M& mask, Merit<V>& merit, const Merit<V>& other) {
  set_if(mask, merit.objective, other.objective), set_if(mask, merit.logarithms, other.logarithms);
  set_if(mask, merit.infeasibility, other.infeasibility), set_if(mask, merit.total, other.total);
  set_if(mask, merit.worst, other.worst), set_if(mask, merit.pull, other.pull);
}

}  // namespace superlin::core::interior
