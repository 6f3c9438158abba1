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

/// What is added to the damping. A rate that the cost is linear in has its slope for its curvature
/// in the logarithm, which Gauss and Newton's matrix lacks. And the check counts only on what can
/// be gained within the bounds' width.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V sloppy_shift(const P& p, int i, const MaskOf<V>& own) {
  const V length = p.length(i);
  return select(own, V(+p.tuning.sloppy_pull) * magnitude(p.slope(i)) / length,
                V(+p.tuning.sloppy_check) * likelihood_unit(p) / (length * length));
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
