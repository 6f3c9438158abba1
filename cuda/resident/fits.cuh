// From the records of a chunk of fits to their columns: the best start, and its errors.
#pragma once

#include "core/batch/confirm.hpp"
#include "cuda/resident/fixed.cuh"

namespace superlin::gpu {

/// The lowest of the fit's finished starts, or null. `needs_cpu` is whether any of them met a kink,
/// or was given up.
SUPERLIN_SMALL const core::Record* best_start(const Arguments& a, unsigned fit, bool& needs_cpu) {
  const FixedSpec spec(a.settings);
  const auto group = static_cast<unsigned>(group_of(a));
  const core::Record* best = nullptr;
  double lowest = 0;
  SUPERLIN_KEEP_LOOP
  for (unsigned k = fit * group; k < (fit + 1) * group; ++k) {
    if (a.start_values != nullptr) a.start_values[k] = core::not_a_number();
    if (a.finished[k] == 0) continue;
    const core::Record& record = record_in(a.records, k);
    if (a.start_values != nullptr && !record.verdict.status.is(core::Status::non_finite))
      a.start_values[k] = record.verdict.value;
    needs_cpu = needs_cpu || core::met_kink(spec, record.verdict) ||
                (Fixed::slot_columns > 0 && record.count == kGivenUp);
    const double cost = core::ranking_cost(spec, record.verdict);
    if (best != nullptr && cost >= lowest) continue;
    best = &record;
    lowest = cost;
  }
  return best;
}

/// A variance beyond this, or below its inverse, does not fit a float.
inline constexpr Real kLargestPacked = 1e30;

/// False where the normal equations cannot give the errors, or the columns cannot hold them. `work`
/// has kInversionCells.
inline constexpr int kInversionCells = Fixed::n * (Fixed::n + 1) + 2 * Fixed::entries;
template <class Columns>
SUPERLIN_SMALL bool store_fit(const Arguments& a, const Columns& fits, unsigned fit,
                              const core::Record& best, Real* work) {
  constexpr int n = Fixed::n;
  core::Verdict<double> verdict = best.verdict;
  const FixedSpec spec(a.settings);
  const double* checked = a.checks + Size{fit} * kCheckedCells;
  if (Fixed::is_rough) {
    if (!verdict.status.is(core::Status::converged)) return false;
    verdict.value = checked[0];
  }
  if (core::needs_recovery(spec, verdict) || verdict.iterations > Columns::kMostIterations)
    return false;
  Real *matrix = work + n + Fixed::entries, *inverse = matrix + Fixed::entries;
  double x[n];
  for (int i = 0; i < n; ++i) work[i] = 0, x[i] = best.cells()[i];
  for (int k = 0; k < Fixed::entries; ++k) matrix[k] = best.cells()[n + k];
  core::Role roles[n];
  const Size row = a.first_row + fit;
  const int free =
      core::assign_roles(Fixed{}, verdict.value, verdict.status.is(core::Status::converged), x,
                         matrix, a.plan.box.lower[row], a.plan.box.upper[row], roles);
  if (!fits.store_solution(fit, n, verdict, x, best.count, free) || !a.wants_errors) return true;
  for (int i = 0; i < n && Fixed::is_rough; ++i) {
    if (roles[i] == core::Role::undetermined) return false;
  }
  const bool all_free = core::keep_free(Fixed{}, roles, matrix);
  if (!core::invert(Fixed{}, Fixed::single || Fixed::is_rough, matrix, work, inverse)) return false;
  if (!all_free) core::mark_roles(n, roles, inverse);
  const Real variance = fits.variance(fit, verdict.value, a.absolute_sigma);
  for (int i = 0; i < n && Fixed::single; ++i) {
    const Real own = variance * inverse[i * n + i];
    if (own > kLargestPacked || (own < 1 / kLargestPacked && inverse[i * n + i] > 0)) return false;
  }
  fits.store_errors(fit, n, variance, roles, inverse);
  if constexpr (Fixed::is_rough && sizeof *fits.errors == sizeof(double)) {
    const auto covariance = [&](int i, int j) {
      return variance * inverse[max(i, j) * n + min(i, j)];
    };
    const auto is_fixed = [&](int i) { return roles[i] == core::Role::fixed; };
    // A shape that the data hardly determine has an error that changes fast with its value.
    constexpr double kMostRelativeStep = 3e-4;
    for (int i = 0; i < n && Fixed::raised_by > 0; ++i) {
      double step = 0;
      for (int j = 0; j < n; ++j) step += inverse[max(i, j) * n + min(i, j)] * checked[1 + j];
      const bool is_held = x[i] <= a.plan.box.lower[row][i] || x[i] >= a.plan.box.upper[row][i];
      if (!is_held && core::magnitude(step) > kMostRelativeStep * core::magnitude(x[i]))
        return false;
    }
    // The values of a likelihood are raised to be positive, which would hide their difference.
    const double raised = Fixed::raised_by * best.count,
                 size = core::magnitude(verdict.value - raised) + (raised > 0 ? best.count : 0);
    const core::Estimate<decltype(covariance), decltype(is_fixed)> estimate{
        n, size, variance, fits.errors + Size{fit} * n, covariance, is_fixed};
    return core::is_confirmed(estimate, checked + 1, size + (best.verdict.value - verdict.value));
  }
  return true;
}

template <class Columns>
SUPERLIN_SMALL void conclude_in(const Arguments& a, const Columns& fits) {
  for_each_of(a.rows, [&](unsigned fit) {
    bool needs_cpu = false;
    // An estimate from float is worth nothing where the run ended before its check.
    const core::Record* best =
        Fixed::is_rough && a.checks == nullptr ? nullptr : best_start(a, fit, needs_cpu);
    if (Fixed::is_rough && a.is_confirmed != nullptr) a.is_confirmed[fit] = 0;
    Real own[Fixed::inverts_in_registers ? kInversionCells : 1];
    Real* work = Fixed::inverts_in_registers
                     ? own
                     : reinterpret_cast<Real*>(a.inversion_work) + Size{fit} * kInversionCells;
    if (best != nullptr && !needs_cpu && store_fit(a, fits, fit, *best, work)) {
      if (Fixed::is_rough && a.is_confirmed != nullptr) a.is_confirmed[fit] = 1;
      const Bits dropped = a.extents.size(a.first_row + fit) - best->count;
      if (dropped > 0) atomicAdd(&a.control->totals.dropped_observations, dropped);
      return;
    }
    fits.store_failure(fit, Fixed::n, core::Status::cancelled);
    fits.dof[fit] = 0;
    if (best != nullptr) defer(a, fit);
  });
}

/// After a solve in float, it makes the estimates the starts of their check in double. A fit that
/// has not converged gets NaN, whose evaluation ends at once.
SUPERLIN_KERNEL take_estimates(SUPERLIN_ARGUMENTS a) {
  for_each_of(Fixed::is_rough ? a.rows : 0, [&](unsigned fit) {
    const core::Record& record = record_in(a.records, fit);
    const bool has_converged = record.verdict.status.is(core::Status::converged);
    for (int i = 0; i < Fixed::n; ++i)
      a.starts[Size{fit} * Fixed::n + i] = has_converged ? record.cells()[i] : core::not_a_number();
  });
}

SUPERLIN_KERNEL conclude(SUPERLIN_ARGUMENTS a) {
  core::with_packing(static_cast<core::Packing>(Fixed::packing), [&](auto empty) {
    conclude_in(a, __builtin_bit_cast(decltype(empty), a.fits));
  });
}

}  // namespace superlin::gpu
