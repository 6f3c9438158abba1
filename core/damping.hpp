// The safeguard: the scale S of each variable, and how lambda and the depth follow success.
#pragma once

#include "core/step/recursion.hpp"

namespace superlin::rules {

inline constexpr Real kLeastLambda = 0x1p-50;

/// The size of f's changes over the variables' lengths: a unit for where H_ii gives none.
template <class P, class V = typename P::Number>
SUPERLIN_RULE V energy(const P& p) {
  const Plan& plan = p.plan;
  V largest = 0;
  for (int i = 0; i < plan.n; ++i) {
    V row = mul_add(p.curvature(i), p.length(i), magnitude(p.slope(i)));
    for (int j = plan.first[i]; j < i; ++j) {
      row = mul_add(magnitude(p.cells[plan.hessian + plan.offset[i] + j]),
                    select(p.is_binding(j), 0, p.length(j)), row);
    }
    largest = greater(select(p.is_binding(i), 0, row * p.length(i)), largest);
  }
  return select(largest > kTiny, largest, 1);
}

/// Replaces the zeros of a scale, which would leave their variables undamped.
template <class P, class M, class Array, class V = typename P::Number>
SUPERLIN_RULE void fill_zeros(const P& p, const M& mask, Array scale) {
  V least = kInfinity;
  for (int i = 0; i < p.plan.n; ++i) least = lesser(scale[i], least);
  if (!any(mask && least < kTiny)) return;
  const V unit = energy(p);
  for (int i = 0; i < p.plan.n; ++i)
    set_if(mask && scale[i] < kTiny, scale[i], unit / (p.length(i) * p.length(i)));
}

/// S has the units of H_ii, so that neither f's units nor the variables' matter. Its `pull` keeps
/// a step near a variable's own length. In a fit that is most of S: damping by curvature alone
/// lets a parameter that the data hardly see run off to where they see nothing.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void scale_by_diagonal(const P& p, const M& moved, const M& fresh) {
  const Plan& plan = p.plan;
  const auto scale = p.at(plan.scale);
  for (int i = 0; i < plan.n; ++i) {
    const V length = p.length(i);
    const V pull = plan.fit ? p[kValue] / (length * length) : 10 * magnitude(p.slope(i)) / length;
    const V remembered = select(fresh, 0, scale[i] * (plan.fit ? 0.5 : 0.25));
    set_if(moved, scale[i],
           greater(greater(pull, p.curvature(i) * (plan.fit ? 1e-3 : 1)), remembered));
  }
  fill_zeros(p, moved, scale);
}

/// M = 1 / S with S the absolute row sums of C makes I - M C contract for every definite C. The
/// sums are taken in the units that give C a unit diagonal.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void scale_by_row_sums(const P& p, const M& moved) {
  const Plan& plan = p.plan;
  const auto units = p.at(plan.spare), sums = units + plan.n, scale = p.at(plan.scale);
  const auto pull = [&](int i) { return magnitude(p.slope(i)) / p.length(i); };
  const bool coupled = plan.scheme != Scheme::elementwise;
  for (int i = 0; i < plan.n && coupled; ++i) {
    const V stiffness = greater(p.curvature(i), pull(i));
    units[i] = select(p.is_binding(i), 0, select(stiffness > kTiny, 1 / root(stiffness), 0));
  }
  if (coupled) multiply_sizes<V>(shape_of(plan), p.at(plan.hessian), units, sums);
  for (int i = 0; i < plan.n; ++i) {
    // A lone diagonal would make every depth the same step.
    const V sum =
        coupled ? select(units[i] > 0, sums[i] / units[i], p.curvature(i)) : 2 * p.curvature(i);
    set_if(moved, scale[i], greater(pull(i), sum));
  }
  fill_zeros(p, moved, scale);
}

/// Gradient descent has M = 1 / (lambda S) with one S for all, fixed at the start. Lambda begins
/// high, as it has no depth to grow by.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void scale_uniformly(const P& p, const M& fresh) {
  V length = 0;
  for (int i = 0; i < p.plan.n; ++i) length = greater(p.length(i), length);
  const V scale = greater(p[kGradientNorm] / length * kLeastLambda, kTiny);
  for (int i = 0; i < p.plan.n; ++i) set_if(fresh, p.cells[p.plan.scale + i], scale);
  set_if(fresh, p[kLambda], 4 / kLeastLambda);
}

/// After a move. `fresh` is a start, or a probe that found a way down.
template <class P, class M>
SUPERLIN_RULE void rescale(const P& p, const M& moved, const M& fresh) {
  const Plan& plan = p.plan;
  set_if(fresh, p[kLambda], plan.scheme != Scheme::damped ? 0.25 : 0.1);
  if (plan.resumed && plan.scheme == Scheme::damped) set_if(fresh, p[kLambda], 1e-8);
  set_if(fresh, p[kGrowth], 2);
  set_if(fresh, p[kDepth], 0);
  if (plan.scheme == Scheme::damped) {
    scale_by_diagonal(p, moved, fresh);
  } else if (plan.curvature_on_demand) {
    scale_uniformly(p, fresh);
  } else {
    scale_by_row_sums(p, moved);
  }
}

/// `ratio` is the actual decrease over the predicted one.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void reward(const P& p, const M& mask, const V& ratio) {
  V factor;
  if (p.plan.scheme == Scheme::damped) {
    const V excess = 2 * lesser(ratio, 1) - 1;
    factor =
        greater(1 - excess * excess * excess, select(magnitude(ratio - 1) < 0.05, 0.1, 1.0 / 3));
    set_if(mask, p[kDepth], lesser(p[kDepth] + 1, p.plan.max_depth));
  } else {
    factor = select(ratio > 0.9, 0.25, select(ratio > 0.5, 0.5, 1));
  }
  set_if(mask, p[kLambda],
         greater(p[kLambda] * factor, p.plan.rooted ? kLeastLambda * kLeastLambda : kLeastLambda));
  set_if(mask, p[kGrowth], 2);
}

/// After a rejected trial or a failed factorisation. `at_least` skips the lambdas that would
/// give the same step again.
template <class P, class M, class V = typename P::Number>
SUPERLIN_RULE void punish(const P& p, const M& mask, const V& at_least) {
  const V factor = p.plan.scheme == Scheme::damped ? p[kGrowth] : V(4);
  set_if(mask, p[kLambda], greater(at_least, p[kLambda] * factor));
  set_if(mask, p[kGrowth], p[kGrowth] * 2);
  // Depth magnifies negative curvature, so it must wait for a few good steps.
  set_if(mask, p[kDepth], -2);
}

/// The depth of the method's own step.
template <class P, class V = typename P::Number>
SUPERLIN_RULE V own_depth(const P& p) {
  const Plan& plan = p.plan;
  if (plan.exact)
    return plan.counts_down ? plan.max_depth - p[kIterations]
                            : lesser(p[kIterations], plan.max_depth);
  if (plan.scheme == Scheme::damped) return greater(p[kDepth], 0);
  V depth = 0;
  // Lambda is often a power of two but for rounding, which must not decide.
  const V lambda = 1.001 * p[kLambda];
  for (Real levels = 1; levels <= plan.max_depth && any(lambda * levels < 1); levels *= 2) {
    set_if(lambda * levels < 1, depth, 2 * levels - 1);
  }
  return depth;
}

}  // namespace superlin::rules
