// From a fit's best solve to its row of results: parameters, degrees of freedom and errors.
#pragma once

#include "core/batch/rows.hpp"
#include "core/state.hpp"

namespace superlin::core {

enum class Role : char { free, fixed, undetermined };

/// What a fit's solve is ranked by among those from its other starts, where the lowest wins. A
/// likelihood that has found no maximum may be climbing a spike, as where a component has shrunk
/// onto one event, so it ranks behind every solve that has.
SUPERLIN_SMALL double ranking_cost(double value, Status status, bool is_likelihood) {
  using T = Tuning<double>;
  if (!is_finite(value) || status == Status::non_finite) return T::infinity;
  if (status == Status::converged) return value;
  if (is_likelihood && status != Status::singular)
    return T::huge * (2 + value / (1 + magnitude(value)));
  return value + T::tie_share * magnitude(value);
}

template <class S>
SUPERLIN_SMALL double ranking_cost(const S& spec, const Verdict<double>& verdict) {
  return ranking_cost(verdict.value, static_cast<Status>(verdict.status.code), spec.raised_by > 0);
}

/// The data cannot see a parameter where changing it by its whole size is worth `unseen` or less.
template <class V>
SUPERLIN_SMALL auto is_seen(const V& x, const V& information, const V& unseen) {
  const V length = greater(V(1), magnitude(x));
  return information * length * length > unseen &&
         magnitude(information) >= V(+Tuning<double>::least_normal) && is_finite(information);
}

/// Returns the number of parameters that are not fixed.
template <class Shape, class Array>
SUPERLIN_RULE int assign_roles(const Shape& shape, double value, bool converged, const double* x,
                               Array matrix, const double* lower, const double* upper,
                               Role* roles) {
  using T = Tuning<double>;
  const double unseen =
      magnitude(value) * (converged ? +T::unseen_share : +T::unconverged_unseen_share);
  int free = 0;
  for (int i = 0, n = shape.n; i < n; ++i) {
    // One that a bound holds at zero has no size to compare with.
    const bool sizeless = x[i] == 0 && (lower[i] == 0 || upper[i] == 0);
    const bool seen =
        is_seen<double>(x[i], matrix[shape.offset(i) + i], sizeless ? -T::infinity : unseen);
    const bool is_fixed = lower[i] == upper[i];
    roles[i] = is_fixed ? Role::fixed : seen ? Role::free : Role::undetermined;
    free += is_fixed ? 0 : 1;
  }
  return free;
}

/// A parameter that is not free gets a row of the identity. Returns whether all are free.
template <class Shape, class Array>
SUPERLIN_RULE bool keep_free(const Shape& shape, const Role* roles, Array matrix) {
  bool all_free = true;
  for (int i = 0; i < shape.n; ++i) {
    if (roles[i] == Role::free) continue;
    all_free = false;
    for (int j = 0; j < shape.n; ++j)
      matrix[j > i ? shape.offset(j) + i : shape.offset(i) + j] = i == j ? 1 : 0;
  }
  return all_free;
}

/// The entries of undetermined parameters become NaN, and those of fixed ones 0.
template <class Array>
SUPERLIN_RULE void mark_roles(int n, const Role* roles, Array inverse) {
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) {
      if (roles[i] == Role::undetermined || roles[j] == Role::undetermined)
        inverse[i * n + j] = not_a_number();
      if (roles[i] == Role::fixed || roles[j] == Role::fixed) inverse[i * n + j] = 0;
    }
  }
}

/// Every fit's result. `Rough` is for what has few digits in single precision, and a covariance is
/// whole or its lower triangle.
template <class Rough, class Dof, class Count, bool kTriangle>
struct FitColumnsOf {
  unsigned char *status = nullptr, *kink = nullptr;
  double* parameters = nullptr;
  Rough *errors = nullptr, *rss = nullptr;
  /// Null where it is not kept.
  Rough* covariance = nullptr;
  Dof* dof = nullptr;
  Count* iterations = nullptr;

  static constexpr long long kMostIterations = static_cast<Count>(-1);
  static SUPERLIN_SMALL Size entries(Size n) { return kTriangle ? n * (n + 1) / 2 : n * n; }

  /// Calls `visit(member, its numbers in a row)`.
  template <class Visit>
  static void for_each(Size n, Visit visit) {
    visit(&FitColumnsOf::status, 1);
    visit(&FitColumnsOf::kink, 1);
    visit(&FitColumnsOf::parameters, n);
    visit(&FitColumnsOf::errors, n);
    visit(&FitColumnsOf::rss, 1);
    visit(&FitColumnsOf::covariance, entries(n));
    visit(&FitColumnsOf::dof, 1);
    visit(&FitColumnsOf::iterations, 1);
  }

  SUPERLIN_RULE void store_failure(Size row, int n, Status failure) const {
    status[row] = static_cast<int>(failure);
    kink[row] = 0;
    iterations[row] = 0;
    rss[row] = not_a_number();
    for (int i = 0; i < n; ++i) parameters[row * n + i] = errors[row * n + i] = not_a_number();
    for (Size k = 0; k < entries(n) && covariance != nullptr; ++k)
      covariance[row * entries(n) + k] = not_a_number();
  }

  /// False where the fit has no solution.
  SUPERLIN_RULE bool store_solution(Size row, int n, const Verdict<double>& verdict,
                                    const double* x, Size observations, int free) const {
    const long freedom = dof[row] = static_cast<long>(observations) - free;
    const bool too_few = freedom < 0 || observations == 0;
    if (too_few || verdict.status.is(Status::non_finite)) {
      store_failure(row, n, too_few ? Status::too_few_points : Status::non_finite);
      return false;
    }
    status[row] = verdict.status.code;
    kink[row] = verdict.status.is(Status::converged) && verdict.on_kink ? 1 : 0;
    iterations[row] = verdict.iterations;
    rss[row] = verdict.magnitude;
    for (int i = 0; i < n; ++i) parameters[row * n + i] = x[i];
    return true;
  }

  /// What scales the inverse information: the residuals' variance, unless sigma is `absolute`.
  [[nodiscard]] SUPERLIN_SMALL double variance(Size row, double value, bool absolute) const {
    return absolute ? 1 : dof[row] > 0 ? 2 * value / static_cast<double>(dof[row]) : not_a_number();
  }

  /// Once the row has its status. Only the lower triangle of `inverse` is read.
  template <class Real, class Array>
  SUPERLIN_RULE void store_errors(Size row, int n, Real variance, const Role* roles,
                                  Array inverse) const {
    // A fixed parameter's zeros stay, even where the variance is unknown.
    const auto scaled = [variance](Real entry) { return entry == 0 ? 0 : variance * entry; };
    Rough* const own = errors + row * n;
    Rough* const matrix = covariance == nullptr ? nullptr : covariance + row * entries(n);
    bool is_determined = true;
    for (int i = 0; i < n; ++i) {
      const Real diagonal = scaled(inverse[i * n + i]);
      own[i] = root(diagonal);
      is_determined = is_determined && roles[i] != Role::undetermined;
      if (matrix == nullptr) continue;
      Rough *across = matrix + (kTriangle ? i * (i + 1) / 2 : i * n), *down = matrix + i;
      for (int j = 0; j < i; ++j, down += n) {
        const Rough entry = across[j] = scaled(inverse[i * n + j]);
        if (!kTriangle) *down = entry;
      }
      across[i] = diagonal;
    }
    if (!is_determined && status[row] != static_cast<int>(Status::max_iterations))
      status[row] = static_cast<int>(Status::singular);
  }
};

/// As in the public FitResult.
using FitColumns = FitColumnsOf<double, long, unsigned, false>;

/// How a device writes its fits, so that few bytes come down. Single precision has short fits only.
enum class Packing { none, triangle, single };

/// Returns `visit(empty columns of that packing)`.
template <class Visit>
SUPERLIN_SMALL auto with_packing(Packing packing, Visit visit) {
  if (packing == Packing::none) return visit(FitColumns());
  if (packing == Packing::triangle) return visit(FitColumnsOf<double, int, unsigned, true>());
  return visit(FitColumnsOf<float, short, unsigned char, true>());
}

}  // namespace superlin::core
