// The most likely effects of each subject, given the population's values. The nodes go there.
#pragma once

#include "fit/population/covariance.hpp"
#include "fit/population/subjects.hpp"

namespace superlin::detail {

/// The population's values as a subject's model sees them.
struct SubjectPrior {
  SubjectPrior(const Subjects& subjects, Correlations kind, const Eigen::VectorXd& values);

  /// The subject's parameters where its standard normal effects are u.
  [[nodiscard]] Eigen::VectorXd at(const EffectVector& u) const;
  void place(const EffectVector& u, Eigen::VectorXd& x) const;
  /// The rows that belong to the random parameters.
  [[nodiscard]] EffectVector random_part(const Eigen::VectorXd& all) const;
  [[nodiscard]] EffectMatrix random_part(const Eigen::MatrixXd& all) const;

  const core::NodeShape& shape;
  Eigen::VectorXd means;
  EffectCovariance covariance;
};

/// A local maximum of one subject's posterior, with the quadratic model of its cost there.
struct EffectMode {
  std::size_t subject = 0;
  EffectVector u{};
  /// R and its inverse, where R^T R is the curvature in u.
  Eigen::MatrixXd factor{}, root{};
  /// The cost plus |u|^2 / 2, what Newton's step took off that, and the rss.
  double height = std::nan(""), gain = 0, rss = 0;
  /// Where the model was evaluated, and its gradient and information there.
  Eigen::VectorXd x{}, gradient{};
  Eigen::MatrixXd information{};

  /// By Laplace's approximation.
  [[nodiscard]] double log_mass() const { return root.diagonal().array().log().sum() - height; }
};

/// In the order of their subjects, and each subject's highest first.
using EffectModes = std::vector<EffectMode>;

/// Moves the modes to other values of the population. Each is predicted from its quadratic model,
/// and solved only where Newton's step would still gain more than `allowed_gain`. A subject that
/// has no likelihood there keeps one mode, whose height is NaN.
void follow_modes(Subjects& subjects, const SubjectPrior& prior, EffectModes& modes,
                  double allowed_gain);
/// Looks from other starts, for the worst fitted subjects and a sample, and for all if that pays.
/// Returns whether it has found a mode that matters.
bool find_further_modes(Subjects& subjects, const SubjectPrior& prior, EffectModes& modes);

/// The modes from `first` on that have its subject.
std::span<const EffectMode> modes_of_one(const EffectModes& modes, std::size_t first);

}  // namespace superlin::detail
