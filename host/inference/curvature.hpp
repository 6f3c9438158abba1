// Errors from the Hessian where no program gives it: a stage has first derivatives only,
// constraints and sharing add to it, and an ill-conditioned fit's Hessian loses its digits.
#pragma once

#include "inference/roots.hpp"

namespace superlin::detail {

/// Differences the Lagrangian's exact gradient along the columns of each root, where the Hessian is
/// close to the identity. Where that is not positive definite a named family keeps its expected
/// information, and a logpdf or a called cost has no errors.
void observe_information(Roots& roots);

}  // namespace superlin::detail
