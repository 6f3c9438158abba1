// From the records of a chunk of fits to their columns: the best start, and its errors.
#pragma once

#include "cuda/resident/fixed.cuh"

namespace superlin::gpu {

/// The lowest of the fit's finished starts, or null. `met_kink` is whether any of them did.
SUPERLIN_SMALL const core::Record* best_start(const Arguments& a, unsigned fit, bool& met_kink) {
  const FixedSpec spec{{}, a.settings};
  const auto group = static_cast<unsigned>(group_of(a));
  const core::Record* best = nullptr;
  double lowest = 0;
  SUPERLIN_KEEP_LOOP
  for (unsigned k = fit * group; k < (fit + 1) * group; ++k) {
    if (a.finished[k] == 0) continue;
    const core::Record& record = record_in(a.records, k);
    met_kink = met_kink || core::met_kink(spec, record.verdict);
    const double cost = core::ranking_cost(record.verdict);
    if (best != nullptr && cost >= lowest) continue;
    best = &record;
    lowest = cost;
  }
  return best;
}

/// False where the normal equations cannot give the errors. `work` has kInversionCells.
inline constexpr int kInversionCells = Fixed::n * (Fixed::n + 1) + 2 * Fixed::entries;
SUPERLIN_SMALL bool store_fit(const Arguments& a, unsigned fit, const core::Record& best,
                              double* work) {
  constexpr int n = Fixed::n;
  const core::Verdict<double> verdict = best.verdict;
  if (core::needs_root(FixedSpec{{}, a.settings}, verdict)) return false;
  double *matrix = work + n + Fixed::entries, *inverse = matrix + Fixed::entries, x[n];
  for (int i = 0; i < n; ++i) work[i] = 0, x[i] = best.cells()[i];
  for (int k = 0; k < Fixed::entries; ++k) matrix[k] = best.cells()[n + k];
  core::Role roles[n];
  const Size row = a.first_row + fit;
  const int free = core::assign_roles(Fixed{}, verdict, x, matrix, a.plan.box.lower[row],
                                      a.plan.box.upper[row], roles);
  if (!a.fits.store_solution(fit, n, verdict, x, best.count, free)) return true;
  const bool all_free = core::keep_free(Fixed{}, roles, matrix);
  if (!core::invert(Fixed{}, matrix, work, inverse)) return false;
  if (!all_free) core::mark_roles(n, roles, inverse);
  a.fits.store_errors(fit, n, verdict, a.absolute_sigma, roles, inverse);
  return true;
}

SUPERLIN_KERNEL conclude(SUPERLIN_ARGUMENTS a) {
  for_each_of(a.rows, [&](unsigned fit) {
    bool met_kink = false;
    const core::Record* best = best_start(a, fit, met_kink);
    double own[Fixed::inverts_in_registers ? kInversionCells : 1];
    double* work =
        Fixed::inverts_in_registers ? own : a.inversion_work + Size{fit} * kInversionCells;
    if (best != nullptr && !met_kink && store_fit(a, fit, *best, work)) {
      const Bits dropped = a.extents.size(a.first_row + fit) - best->count;
      if (dropped > 0) atomicAdd(&a.control->totals.dropped_observations, dropped);
      return;
    }
    a.fits.store_failure(fit, Fixed::n, core::Status::cancelled);
    a.fits.dof[fit] = 0;
    if (best != nullptr) defer(a, fit);
  });
}

}  // namespace superlin::gpu
