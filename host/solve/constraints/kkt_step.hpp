// One Newton step on the KKT system of one problem: the step of stabilised SQP.
//
// With weights W, the system [H A^T; A -1/W] reduces to H + A^T W A. That has the envelope of the
// penalised function's Hessian, and is positive definite exactly where x is near a minimiser.
#pragma once

#include "solve/constraints/multipliers.hpp"

namespace superlin::detail {

class KktStep {
 public:
  /// `shape` is that of the penalised function's Hessian.
  KktStep(const ConstraintSet& set, const core::Spec& shape);

  /// Takes the step in place, in x and in `multipliers`. Returns its length beside the variables'
  /// lengths, or NaN where the quadratic model has no minimiser that a few passes can find.
  double take(const Multipliers& scales, double penalty, const double* lower, const double* upper,
              std::span<double> x, std::span<double> multipliers);

  /// The caller fills these at x: the Lagrangian's derivatives, and those of the constraints.
  std::vector<double> gradient, hessian, gaps, slopes;

 private:
  bool solve(const Multipliers& scales, std::span<const double> multipliers);
  bool activate_nearest(const Multipliers& scales);
  bool revise_constraints(std::span<const double> multipliers);
  bool revise_bounds(const double* lower, const double* upper, std::span<const double> x,
                     std::span<const double> multipliers);

  const ConstraintSet& set_;
  const core::Spec& shape_;
  /// Where each constraint's slopes begin.
  std::vector<std::size_t> first_slopes_;
  std::vector<char> is_active_;
  /// -1 or 1 for a variable that is held on its lower or upper bound, and its step to there.
  std::vector<signed char> side_;
  std::vector<double> held_step_;
  std::vector<double> weights_, next_multipliers_, factor_, shift_, step_, residual_;
};

}  // namespace superlin::detail
