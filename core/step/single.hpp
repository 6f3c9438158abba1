// A fit in single precision. Its one extra cell sums the squares of the
// values whose rounding shows in the residuals. What float cannot resolve goes on in double.
#pragma once

#include "core/state.hpp"

namespace superlin::core {

/// The variance of a residual, by which a gain in the cost becomes a step in standard errors.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V residual_variance(const P& p) {
  const V scatter = 2 * p.state.value / p.cells[p.at.observations];
  return p.spec.absolute_errors ? lesser(scatter, V(1)) : scatter;
}

template <class P, class V = typename P::Number>
SUPERLIN_SMALL auto is_small_in_single(const P& p, const V& decrement) {
  return 2 * decrement <= p.tuning.single_step * p.tuning.single_step * residual_variance(p);
}

/// Whether the checked step, and all that rounding may have moved it by, is far below the standard
/// errors, and whether float can have found those. The noise is about `relative_noise` times the
/// root of the cost, times the size of what is rounded. `lambda` is the check's.
template <class P, class V = typename P::Number>
SUPERLIN_RULE auto single_resolves(const P& p, const V& decrement, const V& lambda) {
  const auto& s = p.state;
  const auto& tuning = p.tuning;
  const V allowed = tuning.single_noise * root(residual_variance(p)) * root(s.value);
  auto resolves = s.noise <= allowed && s.value > tuning.least_single &&
                  s.step.damped_share < tuning.most_single_damping * lambda;
  for (const int i : p.variables()) {
    auto in_range = p.curvature(i) > tuning.least_single && is_finite(p.curvature(i) + p.shift(i));
    if (p.spec.bounded) in_range = in_range || p.is_fixed(i);
    resolves = resolves && in_range;
  }
  resolves = P::Team::every(resolves);
  // A step above the noise is simply taken.
  return resolves && (is_small_in_single(p, decrement) || decrement > s.noise ||
                      decrement < p.tuning.stagnant_share * s.check.last_decrement);
}

}  // namespace superlin::core
