// The check of a fit's ODEs. Once `solve` has evaluated each estimate at the tighter tolerance,
// this says which of them that confirms.
#pragma once

#include "core/batch/confirm.hpp"
#include "cuda/resident/fixed.cuh"

namespace superlin::gpu {

SUPERLIN_KERNEL confirm(SUPERLIN_ARGUMENTS a) {
  core::with_packing(static_cast<core::Packing>(Fixed::packing), [&](auto empty) {
    using Columns = decltype(empty);
    // A model with stages always comes down in double, with its covariance as a triangle.
    if constexpr (sizeof *empty.rss == sizeof(double)) {
      constexpr int n = Fixed::n;
      const auto fits = __builtin_bit_cast(Columns, a.fits);
      for_each_of(a.rows, [&](unsigned fit) {
        const Size row = a.first_row + fit;
        const double* matrix = fits.covariance + fit * Columns::entries(n);
        const double* checked = a.checks + Size{fit} * kCheckedCells;
        const auto covariance = [&](int i, int j) {
          return matrix[max(i, j) * (max(i, j) + 1) / 2 + min(i, j)];
        };
        const auto is_fixed = [&](int i) {
          return a.plan.box.lower[row][i] == a.plan.box.upper[row][i];
        };
        const double rss = fits.rss[fit];
        const core::Estimate<decltype(covariance), decltype(is_fixed)> estimate{
            n,
            rss,
            a.absolute_sigma ? 1 : rss / fits.dof[fit],
            fits.errors + Size{fit} * n,
            covariance,
            is_fixed};
        const bool is_confirmed = fits.status[fit] == static_cast<int>(core::Status::converged) &&
                                  core::is_confirmed(estimate, checked + 1, checked[0]);
        a.is_confirmed[fit] = is_confirmed ? 1 : 0;
        if (is_confirmed) fits.rss[fit] = checked[0];
      });
    }
  });
}

}  // namespace superlin::gpu
