// The step. Every method is g_0 = M g, g_l = M g + (I - M C) g_(l-1), with its own M, C and depth.
#pragma once

#include "core/state.hpp"
#include "core/step/linear.hpp"
#include "core/step/orthogonal.hpp"

namespace superlin::core {

/// With M = (R + H)^-1 the recursion is g_l = M (g + R g_(l-1)). `shifted(i)` is (R z)_i.
template <class Team = Alone, class V, class In, class Out, class Shifted, class Solve>
SUPERLIN_RULE void recur_with_solves(int n, const V& depth, In g, Out z, Out next, Shifted shifted,
                                     Solve solve) {
  for (int level = 0; any(depth >= level); ++level) {
    Team::each(n, [&](int i) { next[i] = level == 0 ? g[i] : g[i] + shifted(i); });
    solve(next);
    Team::each(n, [&](int i) { set_if(depth >= level, z[i], next[i]); });
  }
}

template <class P, class V = typename P::Number>
SUPERLIN_SMALL V depth_where(const P& p, const typename P::Mask& mask) {
  return select(mask, p.state.step.depth, V(-1));
}

/// With the identity's rows for held variables, so that no solve needs to know of bounds.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V hessian_entry(const P& p, int i, int j) {
  const int row = i > j ? i : j, column = i > j ? j : i;
  if (column < p.spec.first(row)) return 0;
  const V entry = p.hessian(p.spec.offset(row) + column);
  return p.spec.bounded ? select(p.is_held(i) || p.is_held(j), i == j ? 1 : 0, entry) : entry;
}

/// d^T H d
template <class P, class Array, class V = typename P::Number>
SUPERLIN_SMALL V curving(const P& p, Array d) {
  if (p.spec.orthogonal) return triangle_quadratic_form<V>(p.spec.n, p.triangle(), d);
  if constexpr (P::Team::size == 1) return quadratic_form<V>(p.spec, p.hessian(), d);
  V total = 0;
  P::Team::each(p.spec.n, [&](int j) {
    V below = 0;
    for (int i = j + 1; i < p.spec.n; ++i) {
      if (p.spec.first(i) <= j) below = mul_add(p.hessian(p.spec.offset(i) + j), d[i], below);
    }
    total = mul_add(mul_add(p.hessian(p.spec.offset(j) + j), d[j], below + below), d[j], total);
  });
  return P::Team::sum(total);
}

/// out = H d, with `entry` applied to each of H's. A team's members take a whole row each.
template <class P, class Array, class Entry, class V = typename P::Number>
SUPERLIN_SMALL void multiply_with(const P& p, Array d, Array out, Entry entry) {
  if constexpr (P::Team::size == 1) return multiply_entries<V>(p.spec, p.hessian(), d, out, entry);
  P::Team::each(p.spec.n, [&](int i) {
    V sum = 0;
    for (int j = p.spec.first(i); j < p.spec.n; ++j) {
      const int at = j > i ? p.spec.offset(j) + i : p.spec.offset(i) + j;
      if (p.spec.first(j) <= i) sum = mul_add(entry(p.hessian(at)), d[j], sum);
    }
    out[i] = sum;
  });
}

/// out = H d
template <class P, class Array, class V = typename P::Number>
SUPERLIN_SMALL void multiply_hessian(const P& p, Array d, Array out) {
  if (p.spec.orthogonal) return multiply_triangle<V>(p.spec.n, p.triangle(), d, out);
  multiply_with(p, d, out, [](const V& entry) { return entry; });
}

/// out = |H| d
template <class P, class Array, class V = typename P::Number>
SUPERLIN_SMALL void multiply_sizes(const P& p, Array d, Array out) {
  multiply_with(p, d, out, [](const V& entry) { return magnitude(entry); });
}

/// An exact method's R, M or D, cut off from held variables.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V weight_entry(const P& p, int i, int j) {
  if (i == j) return V(p.spec.weight[p.spec.full_weight ? i + i * p.spec.n : i]);
  return p.spec.full_weight
             ? select(p.is_held(i) || p.is_held(j), V(0), V(p.spec.weight[i + j * p.spec.n]))
             : V(0);
}

/// M of the methods that do not factorise.
template <class P, class V = typename P::Number>
SUPERLIN_SMALL V m_entry(const P& p, int i, int j) {
  if (p.spec.exact) return weight_entry(p, i, j);
  if (i != j) return 0;
  return select(p.is_held(i), 1, 1 / (p.scale(i) * greater(p.state.damping.lambda, V(1))));
}

template <class P, class V = typename P::Number>
SUPERLIN_SMALL V c_entry(const P& p, int i, int j) {
  if (!p.spec.backward_differences) return hessian_entry(p, i, j);
  const V change = p.gradient(i) - p.previous(p.spec.n + i);
  return select(p.is_held(i) || p.is_held(j), 0, change / (p.x(j) - p.previous(j)));
}

/// Row i of `entry`, which is a weight, times the vector `column(k)`.
template <class P, class Entry, class Column, class V = typename P::Number>
SUPERLIN_SMALL V weighted_row(const P& p, int i, Entry entry, Column column) {
  const bool full = p.spec.full_weight;
  V sum = 0;
  for (int k = full ? 0 : i; k < (full ? p.spec.n : i + 1); ++k)
    sum = mul_add(entry(i, k), column(k), sum);
  return sum;
}

/// (R z)_i of the exact Algorithm I, for z in the step's cells.
template <class P>
SUPERLIN_SMALL auto exact_shifted(const P& p, int i) {
  return weighted_row(
      p, i, [&](int a, int b) { return weight_entry(p, a, b); }, [&](int k) { return p.step(k); });
}

/// (M g)_i
template <class P>
SUPERLIN_SMALL auto first_step(const P& p, int i) {
  return weighted_row(
      p, i, [&](int a, int b) { return m_entry(p, a, b); }, [&](int k) { return p.rhs(k); });
}

/// (I - M C)_ij
template <class P>
SUPERLIN_SMALL auto iteration_entry(const P& p, int i, int j) {
  return (i == j ? 1 : 0) - weighted_row(
                                p, i, [&](int a, int b) { return m_entry(p, a, b); },
                                [&](int k) { return c_entry(p, k, j); });
}

/// A safeguarded depth is 2^j - 1, which j squarings of I - M C reach: n^3 each, against n^2 for
/// a level of the recursion. Returns j where that is cheaper, and otherwise 0.
template <class P, class V = typename P::Number>
SUPERLIN_RULE V doublings(const P& p, const V& depth) {
  V count = 0;
  if (p.spec.exact) return count;
  for (typename P::Real levels = 1; any(depth >= levels); levels *= 2)
    count = count + select(depth >= levels, 1, 0);
  const typename P::Real squaring = p.spec.scheme == Scheme::elementwise ? 0 : p.spec.n;
  return select(count * (squaring + 1) - squaring < depth, count, 0);
}

/// Algorithm IV and gradient descent, for one variable.
template <class P, class V = typename P::Number>
SUPERLIN_RULE void elementwise_step(const P& p, int i, const V& depth, const V& squarings) {
  const V first = first_step(p, i);
  V z = first;
  if (any(depth > 0)) {
    V a = iteration_entry(p, i, i);
    const V levels = select(squarings > 0, 0, depth);
    for (int level = 1; any(levels >= level); ++level)
      set_if(levels >= level, z, mul_add(a, z, first));
    for (int j = 1; any(squarings >= j); ++j) {
      set_if(squarings >= j, z, mul_add(a, z, z));
      a = a * a;
    }
  }
  set_if(depth >= 0, p.step(i), z);
}

/// The safeguarded Algorithm I, from a factor. It also serves every method's check.
template <class P, class M, class V>
SUPERLIN_SMALL void recur_with_factor(const P& p, const M& definite, const V& depth) {
  const auto shift = p.shift(), z = p.step(), factor = p.factor();
  recur_with_solves(
      p.spec.n, select(definite, depth, -1), p.rhs(), z, p.spare(),
      [&](int i) { return shift[i] * z[i]; },
      [&](auto b) { solve_factored<V>(p.spec, factor, b); });
}

template <class P, class V = typename P::Number>
SUPERLIN_RULE auto orthogonal_step(const P& p, const V& depth) {
  const auto definite = factorise_triangle<V>(
      p.spec.n, p.triangle(), p.shift(), [&](int i) { return p.is_held(i); }, p.spare(), p.factor(),
      p.state.step.damped_share);
  recur_with_factor(p, definite, depth);
  return definite;
}

/// The generic algebra. A back end may derive from it to bring its own.
struct OwnAlgebra {
  /// H, with the identity's rows for the variables that are held.
  template <class P, class V = typename P::Number>
  static SUPERLIN_SMALL auto matrix_to_factorise(const P& p) {
    auto holds = nowhere<V>();
    for (int i = 0; i < p.spec.n && p.spec.bounded; ++i) holds = holds || p.is_held(i);
    const bool masked = p.spec.bounded && (!Traits<V>::has_lanes || any(holds));
    for (int i = 0; i < p.spec.n && masked; ++i) {
      for (int j = p.spec.first(i); j <= i; ++j)
        p.factor(p.spec.offset(i) + j) = hessian_entry(p, i, j);
    }
    return masked ? p.factor() : p.hessian();
  }

  /// Returns where H + R is positive definite. A negative depth skips the solves.
  template <class P, class V = typename P::Number>
  static SUPERLIN_RULE auto damped(const P& p, const V& depth) {
    const auto definite = factorise<V>(p.spec, matrix_to_factorise(p), p.shift(), p.factor(),
                                       p.state.step.damped_share);
    recur_with_factor(p, definite, depth);
    return definite;
  }

  template <class V, class Team, class Array>
  static SUPERLIN_RULE void square(int n, Array a, Array out) {
    for (int j = 0; j < n; ++j)
      Team::each(n, [&](int i) { out[i + j * n] = row_times<V>(n, a, i, a + j * n); });
  }
};

/// Algorithms II and III.
template <class Algebra, class P, class V = typename P::Number>
SUPERLIN_RULE void dense_step(const P& p, const V& depth) {
  const int n = p.spec.n;
  const auto a = p.matrix(), squared = a + n * n;
  const auto z = p.step(), product = p.spare(), first = product + n;
  P::Team::each(n, [&](int i) {
    first[i] = first_step(p, i);
    set_if(depth >= 0, z[i], first[i]);
    for (int j = 0; j < n; ++j) a[i + j * n] = iteration_entry(p, i, j);
  });
  const auto add_product = [&](const auto& mask, auto to) {
    P::Team::each(n, [&](int i) { product[i] = row_times<V>(n, a, i, z); });
    P::Team::each(n, [&](int i) { set_if(mask, z[i], to[i] + product[i]); });
  };
  const V squarings = doublings(p, depth);
  const V levels = select(squarings > 0, 0, depth);
  for (int level = 1; any(levels >= level); ++level) add_product(levels >= level, first);
  for (int j = 1; any(squarings >= j); ++j) {
    add_product(squarings >= j, z);
    if (!any(squarings > j)) break;
    Algebra::template square<V, typename P::Team>(n, a, squared);
    // Swapping the two instead would keep them out of a kernel's registers.
    P::Team::each(n * n, [&](int k) { a[k] = squared[k]; });
  }
}

/// The exact Algorithm I, the finite horizon and Newton's method.
template <class P, class V = typename P::Number>
SUPERLIN_RULE void inverse_step(const P& p, const V& depth) {
  const int n = p.spec.n;
  const auto a = p.matrix(), next = p.spare(), pivots = next + n;
  for (int j = 0; j < n; ++j) {
    for (int i = 0; i < n; ++i) a[i + j * n] = weight_entry(p, i, j) + hessian_entry(p, i, j);
  }
  factorise_lu<V>(n, a, pivots);
  recur_with_solves(
      n, depth, p.rhs(), p.step(), next, [&](int i) { return exact_shifted(p, i); },
      [&](auto b) { solve_lu<V>(n, a, pivots, b); });
}

// These two fill the step's cells as prepare_step() asked.

template <class Algebra = OwnAlgebra, class P>
SUPERLIN_RULE void compute_factorised_step(const P& p) {
  if (!any(p.state.step.factorises)) return;
  const auto depth = depth_where(p, p.state.step.factorises);
  const auto definite = p.spec.orthogonal ? orthogonal_step(p, depth) : Algebra::damped(p, depth);
  p.state.step.solved = definite || !p.state.step.factorises;
}

template <class Algebra = OwnAlgebra, class P, class V = typename P::Number>
SUPERLIN_RULE void compute_own_step(const P& p) {
  if (p.spec.scheme == Scheme::damped || !any(p.state.step.recurs)) return;
  const V depth = depth_where(p, p.state.step.recurs);
  if (p.spec.scheme == Scheme::inverse) {
    P::Team::once([&] { inverse_step(p, depth); });
  } else if (p.spec.scheme == Scheme::dense) {
    dense_step<Algebra>(p, depth);
  } else {
    const V squarings = doublings(p, depth);
    P::Team::each(p.spec.n, [&](int i) { elementwise_step(p, i, depth, squarings); });
  }
}

}  // namespace superlin::core
