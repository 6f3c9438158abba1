// Whether a more exact evaluation confirms a fit's estimate, without another solve: a tighter
// integration, or one in double after a solve in float.
#pragma once

#include "core/number.hpp"

namespace superlin::core {

/// What a solve found at its own tolerance. `covariance(i, j)` is an entry of that matrix, and
/// `is_fixed(i)` says whether a parameter is.
template <class Covariance, class IsFixed>
struct Estimate {
  int n;
  /// `variance` is that of a residual.
  double rss, variance;
  const double* errors;
  Covariance covariance;
  IsFixed is_fixed;
};

/// `gradient` and `rss` are the more exact ones. Newton's step, by that gradient and the
/// covariance at hand, must be a small share of a standard error in every direction.
template <class Covariance, class IsFixed, class Gradient>
SUPERLIN_RULE bool is_confirmed(const Estimate<Covariance, IsFixed>& estimate, Gradient gradient,
                                double rss) {
  // The step in standard errors, and the change of the rss as a share.
  constexpr double kMostMove = 0.003, kMostShare = 1e-3, kCovarianceRounding = 1e-10;
  double squared_move = 0;
  for (int i = 0; i < estimate.n; ++i) {
    if (estimate.is_fixed(i)) continue;
    if (!(estimate.errors[i] > 0)) return false;
    for (int j = 0; j < estimate.n; ++j) {
      const double term =
          estimate.is_fixed(j) ? 0 : gradient[i] * estimate.covariance(i, j) * gradient[j];
      squared_move +=
          (term + kCovarianceRounding * magnitude(term)) / estimate.variance / estimate.variance;
    }
  }
  return squared_move < kMostMove * kMostMove &&
         magnitude(rss - estimate.rss) < kMostShare * estimate.rss;
}

}  // namespace superlin::core
