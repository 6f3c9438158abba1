// The safeguard: the scale S of each variable, and how lambda and the depth follow success.
#pragma once

#include "core/step/recursion.hpp"

namespace superlin::core {

/// The size of f's changes over the variables' lengths: a unit for where H_ii gives none.
template <class P, class V = typename P::Number>
SUPERLIN_RULE V energy(const P& p) {
  V largest = 0;
  P::Team::wait();
  for (const int i : p.variables()) {
    V row = mul_add(p.curvature(i), p.length(i), magnitude(p.slope(i)));
    for (int j = p.spec.first(i); j < i; ++j) {
      row = mul_add(magnitude(p.hessian(p.spec.offset(i) + j)),
                    select(p.is_binding(j), V(0), p.length(j)), row);
    }
    largest = greater(select(p.is_binding(i), V(0), row * p.length(i)), largest);
  }
  P::Team::wait();
  largest = P::Team::most(largest);
  return select(largest > p.tuning.tiny, largest, V(1));
}

/// Replaces the zeros of a scale, which would leave their variables undamped.
template <class P, class M, class Array, class V = typename P::Number>
SUPERLIN_RULE void fill_zeros(const P& p, const M& mask, Array scale) {
  M lacking = nowhere<V>();
  for (const int i : p.variables()) lacking = lacking || scale[i] < p.tuning.tiny;
  if (!any(mask && P::Team::some(lacking))) return;
  const V unit = energy(p);
  for (const int i : p.variables())
    set_if(mask && scale[i] < p.tuning.tiny, scale[i], unit / (p.length(i) * p.length(i)));
}

/// S has the units of H_ii, so that neither f's units nor the variables' matter.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void scale_by_diagonal(const P& p, const M& moved, const M& fresh) {
  const bool fit = p.spec.fit;
  for (const int i : p.variables()) {
    const V length = p.length(i);
    const V pull =
        fit ? p.misfit() / (length * length) : p.tuning.pull * magnitude(p.slope(i)) / length;
    const V curvature = fit ? p.curvature(i) * p.tuning.fit_curvature_share : p.curvature(i);
    const V kept = p.scale(i) * (fit ? +p.tuning.fit_memory : +p.tuning.memory);
    set_if(moved, p.scale(i), greater(greater(pull, curvature), select(fresh, V(0), kept)));
  }
  fill_zeros(p, moved, p.scale());
}

/// M = 1 / S with S the absolute row sums of C makes I - M C contract for every definite C. The
/// sums are taken in the units that give C a unit diagonal.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void scale_by_row_sums(const P& p, const M& moved) {
  const auto units = p.spare(), sums = units + p.spec.n;
  const auto pull = [&](int i) { return magnitude(p.slope(i)) / p.length(i); };
  const bool coupled = p.spec.scheme != Scheme::elementwise;
  for (const int i : p.variables()) {
    if (!coupled) break;
    const V stiffness = greater(p.curvature(i), pull(i));
    units[i] = select(!p.is_binding(i) && stiffness > p.tuning.tiny, 1 / root(stiffness), V(0));
  }
  if (coupled) multiply_sizes(p, units, sums);
  for (const int i : p.variables()) {
    // A lone diagonal would make every depth the same step.
    const V sum =
        coupled ? select(units[i] > V(0), sums[i] / units[i], p.curvature(i)) : 2 * p.curvature(i);
    set_if(moved, p.scale(i), greater(pull(i), sum));
  }
  fill_zeros(p, moved, p.scale());
}

/// Gradient descent has M = 1 / (lambda S) with one S for all, fixed at the start. Lambda begins
/// high, as it has no depth to grow by.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void scale_uniformly(const P& p, const M& fresh) {
  const V scale =
      greater(p.state.gradient_norm / p.longest_length() * p.tuning.least_lambda, V(p.tuning.tiny));
  for (const int i : p.variables()) set_if(fresh, p.scale(i), scale);
  set_if(fresh, p.state.damping.lambda, 4 / p.tuning.least_lambda);
}

/// After a move. `fresh` is a start, or a probe that found a way down.
template <class P, class M>
SUPERLIN_RULE void rescale(const P& p, const M& moved, const M& fresh) {
  auto& damping = p.state.damping;
  const bool damped = p.spec.scheme == Scheme::damped;
  set_if(fresh, damping.lambda,
         !damped          ? +p.tuning.first_recurring_lambda
         : p.spec.resumed ? +p.tuning.resumed_lambda
                          : +p.tuning.first_lambda);
  set_if(fresh, damping.growth, 2);
  set_if(fresh, damping.depth, 0);
  if (damped) {
    scale_by_diagonal(p, moved, fresh);
  } else if (p.spec.curvature_on_demand) {
    scale_uniformly(p, fresh);
  } else {
    scale_by_row_sums(p, moved);
  }
}

/// `ratio` is the actual decrease over the predicted one.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void reward(const P& p, const M& mask, const V& ratio) {
  auto& damping = p.state.damping;
  const auto& tuning = p.tuning;
  V factor;
  if (p.spec.scheme == Scheme::damped) {
    const V excess = 2 * lesser(ratio, V(1)) - 1;
    factor = greater(1 - excess * excess * excess,
                     select(magnitude(ratio - 1) < tuning.exact_error, V(tuning.exact_factor),
                            V(tuning.good_factor)));
    set_if(mask, damping.depth, lesser(damping.depth + 1, V(p.spec.max_depth)));
  } else {
    factor = select(ratio > tuning.quadrupling_ratio, V(0.25),
                    select(ratio > tuning.doubling_ratio, V(0.5), V(1)));
  }
  const V least = tuning.least_lambda * (p.spec.orthogonal ? +tuning.least_lambda : 1);
  set_if(mask, damping.lambda, greater(damping.lambda * factor, least));
  set_if(mask, damping.growth, 2);
}

/// After a rejected trial or a failed factorisation. `at_least` skips the lambdas that would
/// give the same step again.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void punish(const P& p, const M& mask, const V& at_least) {
  auto& damping = p.state.damping;
  const V factor = p.spec.scheme == Scheme::damped ? damping.growth : V(4);
  set_if(mask, damping.lambda, greater(at_least, damping.lambda * factor));
  set_if(mask, damping.growth, damping.growth * 2);
  set_if(mask, damping.depth, -p.tuning.depth_delay);
}

/// The depth of the method's own step.
template <class P, class V = typename P::Number>
SUPERLIN_RULE V own_depth(const P& p) {
  const auto most = static_cast<typename P::Real>(p.spec.max_depth);
  const V iterations = V(p.state.iterations);
  if (p.spec.exact) return p.spec.counts_down ? most - iterations : lesser(iterations, V(most));
  if (p.spec.scheme == Scheme::damped) return greater(p.state.damping.depth, V(0));
  V depth = 0;
  const V lambda = p.tuning.depth_margin * p.state.damping.lambda;
  for (typename P::Real levels = 1; levels <= most && any(lambda * levels < V(1)); levels *= 2)
    set_if(lambda * levels < V(1), depth, 2 * levels - 1);
  return depth;
}

}  // namespace superlin::core
