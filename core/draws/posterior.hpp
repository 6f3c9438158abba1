// A fit's log posterior, and the coordinates without bounds in which its chains move.
#pragma once

#include "core/batch/rows.hpp"

namespace superlin::core {

/// `Math` has exp and log for the number type.
struct Posterior {
  /// The parameters, and those that are not fixed, each of which has a coordinate.
  int n, size;
  const int* free;
  const double *lower, *upper;
  /// 0 where the cost is -log L as it stands. Otherwise it is half the rss of so many points, and
  /// under the prior 1 / sigma their unknown spread integrates out to a power of that.
  double unscaled_points;
  /// The last parameter is a spread with that prior.
  bool has_hidden_spread;

  /// A coordinate is the logarithm of the distance to one bound, over that to the other. This
  /// writes the free parameters, and returns the logarithm of the Jacobian.
  template <class Math, class V>
  SUPERLIN_SMALL V to_parameters(const V* u, V* x) const {
    V logarithm = 0, product = 1;
    bool has_product = false;
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < size; ++k) {
      const int i = free[k];
      const bool has_lower = is_finite(lower[i]), has_upper = is_finite(upper[i]);
      if (has_lower && has_upper) {
        const V odds = Math::exp(-magnitude(u[k])),
                distance = (upper[i] - lower[i]) * odds / (1 + odds);
        x[i] = select(u[k] < 0, lower[i] + distance, upper[i] - distance);
        logarithm = logarithm - magnitude(u[k]);
        product = product * (1 + odds);
        has_product = true;
      } else if (has_lower || has_upper) {
        const V outward = has_lower ? u[k] : -u[k], distance = Math::exp(outward);
        x[i] = has_lower ? lower[i] + distance : upper[i] - distance;
        logarithm = logarithm + outward;
      } else {
        x[i] = u[k];
      }
    }
    return has_product ? logarithm - 2 * Math::log(product) : logarithm;
  }

  /// From the model's cost at x. It is -infinity where that is not finite.
  template <class Math, class V>
  SUPERLIN_SMALL V log_density(const V& cost, const V* x) const {
    V density = unscaled_points > 0 ? -unscaled_points / 2 * Math::log(cost) : -cost;
    if (has_hidden_spread) density = density - Math::log(x[n - 1]);
    return select(is_finite(density), density, V(-Tuning<double>::infinity));
  }
};

/// The Math of single numbers.
struct ScalarMath {
  static SUPERLIN_SMALL double exp(double a) { return SUPERLIN_MATH(exp)(a); }
  static SUPERLIN_SMALL double log(double a) { return SUPERLIN_MATH(log)(a); }
};

}  // namespace superlin::core
