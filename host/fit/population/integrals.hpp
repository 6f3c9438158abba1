// Each subject's marginal likelihood and its gradient, by quadrature around its modes.
#pragma once

#include "fit/population/modes.hpp"

namespace superlin::detail {

/// A subject, by its first mode, and the rule that it is to have.
struct IntegralOrder {
  std::size_t first_mode, level;
};

/// A column for each order: minus the logarithm of the likelihood, and then its gradient by the
/// population's values. All are NaN once the run is cancelled.
Eigen::MatrixXd integrate_subjects(Subjects& subjects, const SubjectPrior& prior,
                                   const EffectModes& modes, std::span<const IntegralOrder> orders);

}  // namespace superlin::detail
