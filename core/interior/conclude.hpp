// What the verdict's factor shows of a finished problem: whether its minimum is regular, and how it
// moves with the constants. By the implicit function theorem that is one solve for each constant.
#pragma once

#include "core/interior/polish.hpp"
#include "core/probe.hpp"

namespace superlin::core::interior {

/// Marks the inequalities whose slack and multiplier are both 0, as far as rounding shows. Returns
/// where one of them is in the active set, so that the factor has not looked past it.
template <class P, class V = typename P::Number, class M = typename P::Mask>
SUPERLIN_RULE M mark_weak(const P& p) {
  const V faint = kWeakMultiplier * p.state.range;
  M hides = nowhere<V>();
  for (int i = 0; i < p.shape.bounded; ++i) {
    const V slack = lesser(p.x(i) - p.lower(i), p.upper(i) - p.x(i));
    const M held = p.held(i) != 0;
    const M weak =
        !p.is_fixed(i) && ((held && magnitude(p.residual(i)) * p.length(i) <= faint) ||
                           (!held && slack <= 1e-13 * (magnitude(p.x(i)) + p.length(i))));
    p.weak_bound(i) = select(weak, V(1), V(0));
    hides = hides || (weak && held);
  }
  for (int j = p.shape.equalities; j < p.shape.m; ++j) {
    const M active = p.active(j) != 0;
    const M weak = (active && p.y(j) * p.range(j) <= faint) ||
                   (!active && -p.row(j) <= 1e-13 * (p.size(j) + p.range(j)));
    p.weak_row(j) = select(weak, V(1), V(0));
    hides = hides || (weak && active);
  }
  return hides;
}

/// Solves the undamped system on the active set, by refining solves with its factor. The solution
/// is in `residual` and `row_spare`.
template <class Algebra, class P, class V = typename P::Number, class M = typename P::Mask>
struct Refinement {
  static constexpr int kMostPasses = 12;
  /// Relative residuals: where the passes end, and where the system counts as solved.
  static constexpr double kWanted = 1e-10, kEnough = 1e-7;

  const P& p;
  /// The first cell of the derivatives by a constant. Without one, the right side is arbitrary.
  int source;
  /// The scaled sizes of the solution in x, and of all that acts on the variables.
  V moved = 0, forced = 0;

  SUPERLIN_SMALL V force(int i) const {
    if (source < 0) return arbitrary(i, 0) * p.state.range * p.inverse_length(i);
    return -p.derivatives(source + 1 + i);
  }
  SUPERLIN_SMALL V push(int j) const {
    return source < 0 ? V(0) : -p.derivatives(source + 1 + p.shape.n + j);
  }

  /// Leaves the residuals of all variables and rows, held and inactive ones too, in the right side.
  SUPERLIN_RULE void find_residuals(bool is_first) const {
    const Shape& shape = p.shape;
    for (int i = 0; i < shape.n; ++i)
      p.rhs(i) = is_first ? force(i) : neg_mul_add(p.curvature(i), p.residual(i), force(i));
    for (int e = 0; e < shape.couplings && !is_first; ++e) {
      const int a = shape.coupled_row[e], b = shape.coupled_column[e];
      p.rhs(a) = neg_mul_add(p.coupling(e), p.residual(b), p.rhs(a));
      p.rhs(b) = neg_mul_add(p.coupling(e), p.residual(a), p.rhs(b));
    }
    for (int j = 0; j < shape.m; ++j) {
      p.row_rhs(j) = is_first ? push(j) : push(j) - p.row_times(j, p.at.residual);
      if (!is_first) p.add_row(j, -p.row_spare(j), p.at.rhs);
    }
  }

  /// The largest relative residual. `leaves` is where a weak inequality does not stay weak.
  SUPERLIN_RULE V judge(M& leaves) {
    const V inverse = 1 / p.state.range;
    V of_variables = 0, of_rows = 0, of_weak = 0, given = 0, dual = 0, sum = 0;
    moved = 0;
    for (int i = 0; i < p.shape.n; ++i) {
      const M held = is_held(p, i);
      const V own = magnitude(p.rhs(i)) * p.length(i) * inverse;
      const V step = magnitude(p.residual(i)) * p.inverse_length(i);
      moved = greater(step, moved), sum = sum + step + select(held, V(0), own);
      given = greater(select(held, V(0), magnitude(force(i)) * p.length(i)), given);
      of_variables = greater(select(held, V(0), own), of_variables);
      if (i < p.shape.bounded)
        of_weak = greater(p.weak_bound(i) * select(held, own, step), of_weak);
      set_if(held, p.rhs(i), 0);
    }
    for (int j = 0; j < p.shape.m; ++j) {
      const M active = is_active(p, j);
      const V own = magnitude(p.row_rhs(j)) * p.inverse_range(j);
      const V change = magnitude(p.row_spare(j)) * p.range(j) * inverse;
      moved = greater(select(active, magnitude(push(j)) * p.inverse_range(j), V(0)), moved);
      dual = greater(change, dual), sum = sum + select(active, own, V(0));
      of_rows = greater(select(active, own, V(0)), of_rows);
      if (j >= p.shape.equalities)
        of_weak = greater(p.weak_row(j) * select(active, change, own), of_weak);
      set_if(!active, p.row_rhs(j), 0);
    }
    given = given * inverse;
    // A singular system has a huge solution, which must not excuse its residual.
    forced = mul_add(V(1e-5), moved, given + dual) + 1e-300;
    leaves = of_weak > kEnough * (moved + given);
    return select(finite(sum),
                  greater(of_variables / forced, of_rows / (moved + 1e-5 * given + 1e-300)),
                  V(kInfinity));
  }

  /// Returns where the system has a solution that keeps the active set.
  SUPERLIN_RULE M run(const M& mask, int most_passes) {
    for (int i = 0; i < p.shape.n; ++i) p.residual(i) = 0;
    for (int j = 0; j < p.shape.m; ++j) p.row_spare(j) = 0;
    M open = mask, leaves = nowhere<V>();
    SUPERLIN_KEEP_LOOP
    for (int pass = 0;; ++pass) {
      find_residuals(pass == 0);
      const V error = judge(leaves);
      open = open && error > kWanted;
      if (!any(open) || pass == most_passes) return mask && error <= kEnough && !leaves;
      solve_system<Algebra>(p);
      for (int i = 0; i < p.shape.n; ++i)
        set_if(open && !is_held(p, i), p.residual(i), p.residual(i) + p.rhs(i));
      for (int j = 0; j < p.shape.m; ++j)
        set_if(open && is_active(p, j), p.row_spare(j), p.row_spare(j) + p.row_rhs(j));
    }
  }
};

/// Where the curvature along the active set is too low to prove a minimum: an arbitrary force moves
/// x far.
template <class Algebra, class P, class V = typename P::Number>
SUPERLIN_RULE MaskOf<V> is_nearly_singular(const P& p) {
  const Refinement<Algebra, P> probe{p, -1};
  for (int i = 0; i < p.shape.n; ++i) p.rhs(i) = probe.force(i);
  for (int j = 0; j < p.shape.m; ++j) p.row_rhs(j) = 0;
  solve_system<Algebra>(p);
  V moved = 0;
  for (int i = 0; i < p.shape.n; ++i)
    moved = greater(magnitude(p.rhs(i)) * p.inverse_length(i), moved);
  return moved * kLeastCurvature > 1 || p.state.damping > kLeastDamping;
}

/// Each constant's derivatives of the gradient give way to those of x. All are NaN where the answer
/// is not unique, or its active set changes with any constant.
template <class Algebra, class P, class Engine, class M, class V = typename P::Number>
SUPERLIN_RULE void find_sensitivities(const P& p, Engine& engine, M exists, const M& doubtful) {
  using Solver = Refinement<Algebra, P>;
  for (int k = 0; k < p.in_frame.value; ++k) p.derivatives(k) = p.frame(k);
  for (int j = 0; j < p.shape.m; ++j) p.derivatives(p.in_frame.y + j) = p.saved_y(j);
  engine.differentiate(p);
  SUPERLIN_KEEP_LOOP
  for (int c = any(exists && doubtful) ? -1 : 0; c < p.shape.constants; ++c) {
    const M asked = c < 0 ? exists && doubtful : exists;
    Solver solver{p, c < 0 ? -1 : by_constant(p.shape, c)};
    const M solved = solver.run(asked, Solver::kMostPasses);
    exists = exists && (solved || !asked);
    for (int i = 0; i < p.shape.reported && c >= 0; ++i)
      p.derivatives(solver.source + 1 + i) = p.residual(i);
  }
  const V missing = V(kInfinity) - V(kInfinity);
  for (int c = 0; c < p.shape.constants; ++c) {
    for (int k = 0; k <= p.shape.reported; ++k)
      set_if(!exists, p.derivatives(by_constant(p.shape, c) + k), missing);
  }
}

template <class P, class V = typename P::Number>
SUPERLIN_SMALL void publish_iterate(const P& p) {
  p.result(kValue) = p.value();
  p.result(kIterations) = p.state.iterations;
  p.result(kGradientNorm) = p.state.gradient_norm;
}

/// Writes the results of the finished problems. Their multipliers go to `saved_y`.
template <class Algebra, class P, class Engine, class V = typename P::Number,
          class M = typename P::Mask>
SUPERLIN_RULE void conclude(const P& p, Engine& engine) {
  auto& s = p.state;
  const M finished = p.in(Phase::finished);
  if (!any(finished)) return;
  const M converged = finished && s.ending.is(Ending::converged),
          has_factor = converged && s.was_within_tolerance;
  const M on_kink = p.frame(p.in_frame.kinks) > 0;
  // A run that has been far out may have overstated its range by any factor.
  V radius = 1e4 * kEpsilon * p.value_magnitude() + 1e-18 * lesser(s.range, 1e4 * s.first_range);
  for (int j = 0; j < p.shape.m; ++j) {
    V y = select(has_factor, p.y(j) + p.y_step(j), p.y(j));
    if (j >= p.shape.equalities) y = select(p.active(j) != 0, greater(y, V(0)), V(0));
    set_if(finished, p.saved_y(j), p.shape.has_objective ? y : V(0));
    radius = mul_add(magnitude(y), allowed(p, j), radius);
  }
  find_residual(p, V(1));
  const M hides = mark_weak(p), singular = is_nearly_singular<Algebra>(p);
  if (p.settings.sensitivities)
    find_sensitivities<Algebra>(p, engine, has_factor && !on_kink, singular);
  const auto flag = [](const M& mask) { return select(mask, V(1), V(0)); };
  publish_iterate(p);
  p.result(kStatus) = s.ending.code, p.result(kRounds) = s.rounds;
  p.result(kViolation) = s.violation, p.result(kIsFeasible) = flag(s.is_feasible);
  p.result(kValueRadius) = radius, p.result(kIsOnKink) = flag(on_kink);
  p.result(kIsDoubtful) = p.shape.has_objective ? flag(converged && (hides || singular)) : V(0);
}

}  // namespace superlin::core::interior
