#include "solve/covariance.hpp"

#include <Eigen/Eigenvalues>
#include <cmath>

#include "rules/linear.hpp"

namespace superlin::detail {
namespace {

/// On a unit diagonal: an eigenvalue below this is rounding error.
constexpr double kNullEigenvalue = 1e-13;

}  // namespace

Covariance::Covariance(int n)
    : n_(n),
      envelope_(Envelope::dense(n)),
      packed_(envelope_.entries),
      factor_(envelope_.entries),
      diagonal_(n),
      no_shift_(n),
      inverse_(static_cast<std::size_t>(n) * n) {}

std::span<const double> Covariance::invert(const double* information, std::span<Role> roles) {
  const bool all_free = std::ranges::count(roles, Role::free) == n_;
  std::copy_n(information, packed_.size(), packed_.begin());
  for (int i = 0; i < n_ && !all_free; ++i) {
    for (int j = 0; j <= i; ++j) {
      if (roles[i] != Role::free || roles[j] != Role::free)
        packed_[envelope_.offset[i] + j] = i == j ? 1 : 0;
    }
  }
  for (int i = 0; i < n_; ++i) diagonal_[i] = packed_[envelope_.offset[i] + i];
  const bool definite = invert_definite();
  if (definite && all_free) return inverse_;
  if (!definite) invert_deficient(roles);
  for (int i = 0; i < n_; ++i) {
    for (int j = 0; j < n_; ++j) {
      if (roles[i] == Role::undetermined || roles[j] == Role::undetermined)
        inverse_[i * n_ + j] = std::nan("");
      if (roles[i] == Role::fixed || roles[j] == Role::fixed) inverse_[i * n_ + j] = 0;
    }
  }
  return inverse_;
}

// With L D L^T known, the inverse follows row by row from the last (Takahashi's recurrence).
bool Covariance::invert_definite() {
  const rules::EnvelopeShape shape{n_, envelope_.first.data(), envelope_.offset.data()};
  double unused = 0;
  if (!rules::factorise(shape, packed_.data(), no_shift_.data(), factor_.data(), unused))
    return false;
  for (int i = n_ - 1; i >= 0; --i) {
    for (int j = n_ - 1; j >= i; --j) {
      double entry = i == j ? factor_[shape.offset(i) + i] : 0;
      for (int k = i + 1; k < n_; ++k) entry -= factor_[shape.offset(k) + i] * inverse_[j * n_ + k];
      inverse_[i * n_ + j] = inverse_[j * n_ + i] = entry;
    }
    if (!(inverse_[i * n_ + i] * diagonal_[i] < 0.01 / kNullEigenvalue)) return false;
  }
  return true;
}

// A parameter is undetermined where it takes part in a null direction. The pseudo-inverse gives
// the others' errors.
void Covariance::invert_deficient(std::span<Role> roles) {
  const Eigen::VectorXd scale =
      Eigen::Map<Eigen::VectorXd>(diagonal_.data(), n_).cwiseSqrt().cwiseInverse();
  Eigen::MatrixXd scaled = Eigen::MatrixXd::Zero(n_, n_);
  for (int i = 0; i < n_; ++i) {
    for (int j = 0; j <= i; ++j)
      scaled(i, j) = packed_[envelope_.offset[i] + j] * scale[i] * scale[j];
  }
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> eigen(scaled);
  std::ranges::fill(inverse_, 0);
  for (int k = 0; k < n_; ++k) {
    const auto direction = eigen.eigenvectors().col(k);
    const bool null = !(eigen.eigenvalues()[k] > kNullEigenvalue);
    for (int i = 0; i < n_; ++i) {
      if (null && roles[i] == Role::free && !(std::abs(direction[i]) < 1e-5))
        roles[i] = Role::undetermined;
      for (int j = 0; j < n_ && !null; ++j)
        inverse_[i * n_ + j] +=
            direction[i] * scale[i] * direction[j] * scale[j] / eigen.eigenvalues()[k];
    }
  }
}

}  // namespace superlin::detail
