// Ranking a fit's candidate starts by their cost, once their linear parameters are solved for.
#pragma once

#include "core/batch/rows.hpp"
#include "core/step/linear.hpp"

namespace superlin::core {

struct Screening {
  /// The candidates' numbers, and how many of the best are wanted.
  Size first, count, kept;
  /// The lowest of all tend to lie in one basin. The lowest of each of `kept` equal groups do not.
  bool by_groups = false;

  [[nodiscard]] SUPERLIN_SMALL Size group_of(Size number) const {
    return (number - first) * kept / count;
  }

  /// `costs` and `starts` have the kept ones, in order, and infinite costs at first. A start has n
  /// numbers. A candidate that comes twice is kept once.
  SUPERLIN_SMALL void keep(Size number, double cost, const double* x, int n, double* costs,
                           double* starts) const {
    const Size begin = by_groups ? group_of(number) : 0, end = by_groups ? begin + 1 : kept;
    if (!is_finite(cost) || cost >= costs[end - 1]) return;
    Size rank = begin;
    while (costs[rank] < cost) ++rank;
    if (costs[rank] == cost) return;
    for (Size k = end - 1; k > rank; --k) {
      costs[k] = costs[k - 1];
      for (int i = 0; i < n; ++i) starts[k * n + i] = starts[(k - 1) * n + i];
    }
    costs[rank] = cost;
    for (int i = 0; i < n; ++i) starts[rank * n + i] = x[i];
  }

  /// The same for all of one fit's candidates, where those of all fits lie in order. Its part of
  /// `lowest` gets the kept costs, and then their starts.
  SUPERLIN_SMALL void keep_all(int n, Size fit, const double* costs, const double* candidates,
                               double* lowest) const {
    double* own = lowest + fit * kept * (1 + n);
    for (Size k = 0; k < kept; ++k) own[k] = Tuning<double>::infinity;
    SUPERLIN_KEEP_LOOP
    for (Size k = 0, at = fit * count; k < count; ++k, ++at)
      keep(first + k, costs[at], candidates + at * n, n, own, own + kept);
  }
};

/// The parameters that a model is linear in, and the shape of their matrix. A type that derives
/// from this and hides members with constants gives loops of a known length.
struct LinearShape {
  int n = 0;
  const Size* places = nullptr;

  /// Its number among all parameters.
  [[nodiscard]] SUPERLIN_SMALL Size place(int k) const { return places[k]; }
  static SUPERLIN_SMALL constexpr int first(int) { return 0; }
  static SUPERLIN_SMALL constexpr int offset(int k) { return k * (k + 1) / 2; }
  /// The numbers that solve_for_linear() works in.
  static SUPERLIN_SMALL constexpr int work_cells(int n) { return offset(n) + 3 * n; }
};

/// Writes the best linear parameters into x, and returns their cost. `value` and `gradient`, which
/// the matrix follows, are those with all of them at zero. One that would leave its bounds is held
/// on them, and the others are solved for again.
template <class Shape, class Cells>
SUPERLIN_SMALL double solve_for_linear(const Shape& shape, double value, Cells gradient,
                                       const double* lower, const double* upper, double* x,
                                       double* work) {
  // As a share of the diagonal, it keeps parameters that repeat each other from failing the solve.
  constexpr double kRidge = 1e-13, kLeastNormal = 0x1p-1022;
  const int n = shape.n;
  const Cells matrix = gradient + n;
  const auto entry = [&](int j, int k) {
    return matrix[j > k ? shape.offset(j) + k : shape.offset(k) + j];
  };
  double *shift = work, *step = shift + n, *held = step + n, *factor = held + n;
  for (int k = 0; k < n; ++k) held[k] = 0;
  for (bool again = true; again;) {
    again = false;
    for (int k = 0, at = 0; k < n; ++k) {
      for (int j = 0; j <= k; ++j, ++at) factor[at] = held[j] + held[k] == 0 ? matrix[at] : 0;
      const double diagonal = factor[at - 1];
      shift[k] = is_finite(diagonal) && diagonal >= kLeastNormal ? kRidge * diagonal : 1;
      step[k] = -gradient[k];
      for (int j = 0; j < n; ++j) {
        if (held[j] != 0) step[k] -= entry(j, k) * x[shape.place(j)];
      }
    }
    double damped_share = 0;
    factorise(shape, factor, shift, factor, damped_share);
    solve_factored<double>(shape, factor, step);
    for (int k = 0; k < n; ++k) {
      const Size i = shape.place(k);
      if (held[k] != 0) continue;
      x[i] = clamped(step[k], lower[i], upper[i]);
      if (x[i] == step[k] || !is_finite(step[k])) continue;
      held[k] = 1;
      again = true;
    }
  }
  double cost = 2 * value;
  for (int k = 0; k < n; ++k) {
    // The gradient at the solution is 0, except where a bound holds.
    double slope = held[k] != 0 ? 2 * gradient[k] : gradient[k];
    for (int j = 0; j < n && held[k] != 0; ++j) slope += entry(j, k) * x[shape.place(j)];
    cost += slope * x[shape.place(k)];
  }
  return cost;
}

}  // namespace superlin::core
