// The covariance of the random effects, from their standard deviations and correlations.
#pragma once

#include <Eigen/Core>

#include "core/effects/modes.hpp"
#include "graph/function.hpp"

namespace superlin::detail {

/// With an entry, or a row and a column, for each effect. Neither allocates.
using EffectVector = Eigen::Matrix<double, Eigen::Dynamic, 1, 0, core::kMostEffects, 1>;
using EffectMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, 0, core::kMostEffects,
                                   core::kMostEffects>;

/// How a population's values give the correlations. Partial correlations, each given the effects
/// before both of its own, fill a box, and so a bound is all that keeps their matrix semidefinite.
enum class Correlations { plain, partial };

struct EffectCovariance {
  /// `root` is NaN where the correlations contradict each other.
  EffectCovariance(const RandomEffects& effects, Correlations kind, const Eigen::VectorXd& values);

  /// L, with L L^T the covariance.
  EffectMatrix root;
  /// The standard deviations and correlations, by their numbers, and L's derivative by each.
  std::vector<std::pair<Eigen::Index, EffectMatrix>> slopes;
};

/// Changes partial correlations into plain ones. Returns the Jacobian of that, for all the values.
Eigen::MatrixXd to_plain_correlations(const RandomEffects& effects, Eigen::VectorXd& values);
void to_partial_correlations(const RandomEffects& effects, Eigen::VectorXd& values);

}  // namespace superlin::detail
