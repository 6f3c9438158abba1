#include "solve/covariance.hpp"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>

#include "cpu/select.hpp"

namespace superlin::detail {

Covariances::Covariances(const Job& job, std::size_t count)
    : kernels_(kernels_for(job, count)),
      lanes_(kernels_.width),
      shape_{job.plan.n, job.plan.first, job.plan.offset},
      entries_(job.plan.entries),
      matrices_(lanes_ * entries_),
      work_(lanes_ * (shape_.n + entries_)),
      inverses_(lanes_ * shape_.n * shape_.n),
      roles_(lanes_ * shape_.n) {}

// A parameter that is not free gets a row of the identity.
void Covariances::set(std::size_t lane, const double* information) {
  const auto matrix = in_lane(matrices_, lane);
  for (int k = 0; k < entries_; ++k) matrix[k] = information[k];
  all_free_ |= 1U << lane;
  const auto role = roles(lane);
  for (int i = 0; i < shape_.n; ++i) {
    if (role[i] == Role::free) continue;
    all_free_ &= ~(1U << lane);
    for (int j = 0; j < shape_.n; ++j)
      matrix[shape_.offset(std::max(i, j)) + std::min(i, j)] = i == j ? 1 : 0;
  }
}

void Covariances::invert() {
  definite_ = kernels_.invert(shape_, matrices_.data(), work_.data(), inverses_.data());
}

rules::Strided<double> Covariances::inverse(std::size_t lane) {
  const auto inverse = in_lane(inverses_, lane);
  if (((definite_ & all_free_) >> lane & 1) != 0) return inverse;
  if ((definite_ >> lane & 1) == 0) invert_deficient(lane);
  const auto role = roles(lane);
  const int n = shape_.n;
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j < n; ++j) {
      if (role[i] == Role::undetermined || role[j] == Role::undetermined)
        inverse[i * n + j] = std::nan("");
      if (role[i] == Role::fixed || role[j] == Role::fixed) inverse[i * n + j] = 0;
    }
  }
  return inverse;
}

// A parameter is undetermined where it takes part in a null direction. The pseudo-inverse gives
// the others' errors.
void Covariances::invert_deficient(std::size_t lane) {
  const int n = shape_.n;
  const auto matrix = in_lane(matrices_, lane), inverse = in_lane(inverses_, lane);
  const auto role = roles(lane);
  std::vector<double> scale(n);
  Eigen::MatrixXd scaled = Eigen::MatrixXd::Zero(n, n);
  for (int i = 0; i < n; ++i) {
    scale[i] = 1 / std::sqrt(matrix[shape_.offset(i) + i]);
    for (int j = 0; j <= i; ++j) scaled(i, j) = matrix[shape_.offset(i) + j] * scale[i] * scale[j];
  }
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> eigen(scaled);
  std::vector<double> sum(static_cast<std::size_t>(n) * n);
  for (int k = 0; k < n; ++k) {
    const auto direction = eigen.eigenvectors().col(k);
    const bool null = !(eigen.eigenvalues()[k] > rules::kNullEigenvalue);
    for (int i = 0; i < n; ++i) {
      if (null && role[i] == Role::free && !(std::abs(direction[i]) < 1e-5))
        role[i] = Role::undetermined;
      for (int j = 0; j < n && !null; ++j)
        sum[i * n + j] +=
            direction[i] * scale[i] * direction[j] * scale[j] / eigen.eigenvalues()[k];
    }
  }
  for (int k = 0; k < n * n; ++k) inverse[k] = sum[k];
}

}  // namespace superlin::detail
