// How much a row may be missed by. docs/constraints.md states the same rule for users.
//
// A row's size at a point is the sum of |term| over its terms, and of |x_i dc/dx_i| over the
// variables. Rounding the terms, or x, changes it by a few epsilons of that.
#pragma once

#include "core/interior/state.hpp"

namespace superlin::core::interior {

/// The allowance for rounding has a cap. Without one, it would grow without limit as x nears a pole
/// of the row.
template <class V>
SUPERLIN_SMALL V most_rounding_for(const V& start_size) {
  return 1e-10 * start_size + 1e-4 * lesser(start_size, V(1));
}

/// With no constant term, the size vanishes at a solution that is at 0, so it needs a floor.
template <class V>
SUPERLIN_SMALL V least_size_for(const V& start_size, const V& constant_size) {
  return select(constant_size > 0, V(0), 1e-2 * lesser(start_size, V(1)));
}

template <class V>
SUPERLIN_SMALL V allowance(const V& size, double tolerance, const V& least_size,
                           const V& most_rounding) {
  return tolerance * within(size, least_size, V(1)) + lesser(8 * kEpsilon * size, most_rounding);
}

/// From the sizes at the start. A control problem's states begin at guesses, often 0 but for
/// rounding, so there a row counts as at least as large as its range.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void set_allowances(const P& p, const M& mask) {
  for (int j = p.shape.dynamic; j < p.shape.m; ++j) {
    const V size = p.shape.intervals > 0 ? greater(p.size(j), p.range(j)) : p.size(j);
    const V posed = select(size > 0 && finite(size), size, V(1));
    set_if(mask, p.most_rounding(j), most_rounding_for(posed));
    set_if(mask, p.least_size(j), least_size_for(posed, p.constant_size(j)));
  }
}

template <class P, class V = typename P::Number>
SUPERLIN_SMALL V allowed(const P& p, int j) {
  if (j < p.shape.dynamic) return 0.1 * p.settings.feasibility * p.range(j);
  return allowance(p.size(j), p.settings.feasibility, p.least_size(j), p.most_rounding(j));
}

/// A miss that no further step need mend. A far origin makes the size large, but not the range.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V negligible(const P& p, int j, const V& allowed_miss) {
  if (j < p.shape.dynamic) return allowed_miss;
  const V least = 1e-3 * lesser(p.settings.feasibility * p.range(j), allowed_miss);
  return lesser(mul_add(V(kEpsilon), p.size(j), least), allowed_miss);
}

/// Judges the rows at x, where the frame is, and keeps the best feasible point.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void assess_rows(const P& p, const M& mask) {
  auto& s = p.state;
  V violation = 0;
  M feasible = !nowhere<V>(), exact = feasible;
  for (int j = 0; j < p.shape.m; ++j) {
    const V miss = j < p.shape.equalities ? magnitude(p.row(j)) : p.row(j), most = allowed(p, j);
    violation = greater(miss, violation);
    feasible = feasible && miss <= most;
    exact = exact && miss <= negligible(p, j, most);
  }
  set_if(mask, s.violation, violation);
  set_flag_if(mask, s.is_feasible, feasible);
  set_flag_if(mask, s.is_exact, exact);
  const M is_best = mask && feasible && p.value() < s.best_value;
  if (!any(is_best)) return;
  set_if(is_best, s.best_value, p.value());
  for (int i = 0; i < p.shape.n; ++i) set_if(is_best, p.best_x(i), p.x(i));
}

}  // namespace superlin::core::interior
