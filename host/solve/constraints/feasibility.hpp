// How much a constraint may be missed by. The rule is that of the interior-point method.
#pragma once

#include <cmath>

#include "core/interior/feasibility.hpp"

namespace superlin::detail {

class Allowance {
 public:
  Allowance() = default;
  /// `constant_size` is the part of the start's size that its constant terms make up.
  Allowance(double start_size, double constant_size) {
    const double posed = std::isnormal(start_size) ? start_size : 1;
    most_rounding_ = core::interior::most_rounding_for(posed);
    least_size_ = core::interior::least_size_for(posed, constant_size);
  }

  /// A fit's data show the gap's `natural_size`, which its start may overstate by any factor.
  [[nodiscard]] double at(double size, double tolerance, double natural_size = HUGE_VAL) const {
    if (std::isnan(size)) return 0;
    return core::interior::allowance(size, tolerance, std::fmin(least_size_, natural_size),
                                     most_rounding_);
  }

 private:
  double most_rounding_ = 0, least_size_ = 0;
};

}  // namespace superlin::detail
