// A sloppy fit: one of ODEs whose rates are sought in their logarithms, with bounds on every other
// parameter. Its cost is nearly level in some directions, and rough on the scale of the
// integrator's tolerance, so no step in x tells when it is done. It is judged by gains in
// log-likelihood instead, of which its tolerance is one.
#pragma once

#include "core/step/single.hpp"

namespace superlin::core {

/// A logarithm's own size says nothing of how far it may have to move, and its bounds do.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V sloppy_length(const P& p, int i) {
  const V width = p.upper(i) - p.lower(i);
  return select(width > V(0) && is_finite(width), width, V(+p.tuning.open_width)) *
         V(+p.tuning.width_share);
}

/// The change of the value that is 1 in log-likelihood.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V likelihood_unit(const P& p) {
  return p.spec.raised_by > 0 ? V(1) : residual_variance(p);
}

/// A rate that has sunk by many decades shows no slope in its logarithm, however much it could
/// gain. Newton's step in the rate itself does show that, and multiplies it by about |g| / H. This
/// is how far that *leap* takes the logarithm, or 0 where there is none.
template <class P, class V = typename P::Number>
SUPERLIN_RULE V leap(const P& p, int i) {
  const V slope = magnitude(p.slope(i)), factor = slope / p.curvature(i);
  const auto has_sunk = factor > p.tuning.least_leap && is_finite(factor) &&
                        slope * factor > 2 * p.tuning.likelihood_gain * likelihood_unit(p);
  if (!any(has_sunk)) return 0;
  // Roots give a logarithm that is a little too small, so that several leaps do not overshoot.
  constexpr int kRoots = 8;
  V rest = factor / 2;
  for (int k = 0; k < kRoots; ++k) rest = root(rest);
  const V length = V(1 << kRoots) * (1 - 1 / rest);
  const V room = select(p.slope(i) < V(0), p.upper(i) - p.x(i), p.x(i) - p.lower(i));
  return select(has_sunk && length <= room, length, V(0));
}

template <class P, class V = typename P::Number>
SUPERLIN_RULE auto has_leap(const P& p) {
  auto found = nowhere<V>();
  for (const int i : p.variables()) found = found || leap(p, i) > V(0);
  return P::Team::some(found);
}

/// What is added to the damping. A rate that the cost is linear in has its slope for its curvature
/// in the logarithm, which Gauss and Newton's matrix lacks. And the check counts only on what can
/// be gained within the bounds' width.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V sloppy_shift(const P& p, int i, const MaskOf<V>& own) {
  const V length = p.length(i), slope = magnitude(p.slope(i));
  const V far = any(p.state.check.leaps) ? select(p.state.check.leaps, leap(p, i), V(0)) : V(0);
  return select(own, V(+p.tuning.sloppy_pull) * slope / length,
                select(far > V(0), slope / far,
                       V(+p.tuning.sloppy_check) * likelihood_unit(p) / (length * length)));
}

/// Returns those that gained next to nothing since their last review.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE M has_come_to_a_crawl(const P& p, const M& start, const M& moved) {
  auto& s = p.state;
  const M due = moved && !start && s.iterations >= s.progress.next_review;
  const V least = greater(V(+p.tuning.crawl_tolerances) * likelihood_unit(p),
                          V(+p.tuning.crawl_share) * p.misfit());
  const M crawls = due && s.progress.value - s.value < V(p.spec.tolerance) * least;
  set_if(due || start, s.progress.value, s.value);
  set_if(due || start, s.progress.next_review, V(s.iterations) + V(+p.tuning.crawl_review));
  return crawls;
}

}  // namespace superlin::core
