// The most likely effects of each subject, given the population's values. The nodes go there.
#pragma once

#include "fit/population/covariance.hpp"
#include "fit/population/subjects.hpp"

namespace superlin::detail {

/// The arrays of a core::EffectPrior.
class SubjectPrior {
 public:
  SubjectPrior(const Subjects& subjects, Correlations kind, const Eigen::VectorXd& values);

  [[nodiscard]] core::EffectPrior view() const {
    return {means.data(), covariance.root.data(), slopes_.data(), numbers_.data(),
            static_cast<int>(numbers_.size())};
  }

  const core::EffectShape& shape;
  std::vector<double> means;
  EffectCovariance covariance;

 private:
  std::vector<double> slopes_;
  std::vector<int> numbers_;
};

/// Modes as core::ModeLayout has them, in the order of their subjects, and each subject's highest
/// first.
struct EffectModes {
  explicit EffectModes(const core::EffectShape& shape) : at{shape.n, shape.effects} {}

  core::ModeLayout at;
  std::vector<std::size_t> subjects;
  std::vector<double> numbers;

  [[nodiscard]] std::size_t size() const { return subjects.size(); }
  [[nodiscard]] const double* operator[](std::size_t k) const { return &numbers[k * at.size]; }
  [[nodiscard]] double* operator[](std::size_t k) { return &numbers[k * at.size]; }
  [[nodiscard]] double height(std::size_t k) const { return (*this)[k][core::ModeLayout::height]; }
  [[nodiscard]] double log_mass(std::size_t k) const { return core::log_mass(at, (*this)[k]); }
  [[nodiscard]] EffectVector u(std::size_t k) const {
    return Eigen::Map<const EffectVector>((*this)[k] + core::ModeLayout::u, at.q);
  }
  /// The end of the modes from `first` on that have its subject.
  [[nodiscard]] std::size_t end_of_subject(std::size_t first) const {
    std::size_t end = first + 1;
    while (end < size() && subjects[end] == subjects[first]) ++end;
    return end;
  }

  /// Adds a mode at u, whose height is NaN until it is measured.
  void add(std::size_t subject, const EffectVector& u);
  void add(const EffectModes& other, std::size_t k);
  void keep_if(const std::function<bool(std::size_t k)>& is_kept);
};

/// Moves the `given` modes to other values of the population. Each is predicted from its quadratic
/// model, and solved only where Newton's step would still gain more than `allowed_gain`. A subject
/// that has no likelihood there keeps one mode, whose height is NaN, and then this returns false.
bool follow_modes(Subjects& subjects, const SubjectPrior& prior, const EffectModes& given,
                  double allowed_gain, EffectModes& modes);
/// Looks from other starts, for the worst fitted subjects and a sample, and for all if that pays.
/// Returns whether it has found a mode that matters.
bool find_further_modes(Subjects& subjects, const SubjectPrior& prior, EffectModes& modes);

}  // namespace superlin::detail
