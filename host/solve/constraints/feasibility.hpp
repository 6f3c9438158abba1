// How much a constraint may be missed by. docs/search.md states the same rule for users.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

namespace superlin::detail {

/// A constraint's size at a point is the sum of |term| over its terms, and of |x_i dc/dx_i| over
/// the variables. Rounding the terms, or x, changes it by a few epsilons of that.
class Allowance {
 public:
  Allowance() = default;
  /// `constant_size` is the part of the start's size that its constant terms make up.
  Allowance(double start_size, double constant_size) {
    const double posed = std::isnormal(start_size) ? start_size : 1;
    most_rounding_ = kMostRelativeRounding * posed + kMostRounding * std::min(posed, 1.0);
    // With no constant term, the size vanishes at a solution that is at 0.
    least_size_ = constant_size > 0 ? 0 : kLeastSizeShare * std::min(posed, 1.0);
  }

  /// A fit's data show the gap's `natural_size`, which its start may overstate by any factor.
  [[nodiscard]] double at(double size, double tolerance, double natural_size = HUGE_VAL) const {
    if (std::isnan(size)) return 0;
    return tolerance * std::clamp(size, std::fmin(least_size_, natural_size), 1.0) +
           std::min(kRoundingShare * size, most_rounding_);
  }

 private:
  static constexpr double kRoundingShare = 8 * std::numeric_limits<double>::epsilon();
  /// Near a pole the size has no limit, so rounding is capped by the problem as it was posed.
  static constexpr double kMostRelativeRounding = 1e-10, kMostRounding = 1e-4;
  static constexpr double kLeastSizeShare = 1e-2;

  double most_rounding_ = 0, least_size_ = 0;
};

}  // namespace superlin::detail
