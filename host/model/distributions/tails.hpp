// The tails of the named families, with which a censored response counts.
#pragma once

#include "model/distributions/families.hpp"

namespace superlin::detail {

/// The logarithm of the probability of a value up to the density's y or, if it `is_upper`, from y
/// on. It is NaN where a continued fraction has not converged, as with shapes of many thousands.
Expr log_tail(const Density& density, bool is_upper);

}  // namespace superlin::detail
