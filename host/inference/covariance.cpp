#include "inference/covariance.hpp"

#include <Eigen/Eigenvalues>
#include <algorithm>
#include <cmath>

#include "cpu/select.hpp"

namespace superlin::detail {

Covariances::Covariances(const Batch& batch, std::size_t count)
    : batch_(batch),
      kernels_(kernels_for(batch, count)),
      lanes_(kernels_.width),
      shape_(batch.spec),
      entries_(batch.spec.entries),
      matrices_(lanes_ * entries_),
      work_(lanes_ * (shape_.n + entries_)),
      inverses_(lanes_ * shape_.n * shape_.n),
      roles_(lanes_ * shape_.n) {}

void Covariances::set(std::size_t lane, const double* information) {
  const auto matrix = in_lane(matrices_, lane);
  for (int k = 0; k < entries_; ++k) matrix[k] = information[k];
  all_free_ &= ~(1U << lane);
  if (core::keep_free(shape_, roles(lane).data(), matrix)) all_free_ |= 1U << lane;
}

void Covariances::invert() {
  definite_ = kernels_.invert(shape_, matrices_.data(), work_.data(), inverses_.data());
}

core::Strided<double> Covariances::inverse(std::size_t lane, std::size_t fit,
                                           std::span<const double> x, bool converged) {
  const auto inverse = in_lane(inverses_, lane);
  if (((definite_ & all_free_) >> lane & 1) != 0) return inverse;
  if ((definite_ >> lane & 1) == 0) invert_from_root(lane, fit, x, converged);
  core::mark_roles(shape_.n, roles(lane).data(), inverse);
  return inverse;
}

// The eigenvalues of [0 R; R^T 0] are the singular values of the root R, with both signs. A
// parameter is undetermined where it takes part in a null direction, and the pseudo-inverse gives
// the others' errors.
void Covariances::invert_from_root(std::size_t lane, std::size_t fit, std::span<const double> x,
                                   bool converged) {
  // Short of a minimum, a direction that is merely weak is as good as null.
  const double null_size = converged ? 2e-12 : 3e-7;
  const Eigen::Index n = shape_.n;
  if (!rooted_) rooted_.emplace(batch_, Form::rooted);
  const double* root = rooted_->at(fit, x) + rooted_->frame().extra() + n;
  const auto matrix = in_lane(matrices_, lane), inverse = in_lane(inverses_, lane);
  const auto role = roles(lane);
  std::vector<double> scale(n);
  Eigen::MatrixXd both = Eigen::MatrixXd::Zero(2 * n, 2 * n);
  for (int i = 0; i < n; ++i) {
    scale[i] = 1 / std::sqrt(matrix[shape_.offset(i) + i]);
    for (int k = 0; k <= i && role[i] == Role::free; ++k) {
      both(n + i, k) = std::sqrt(root[shape_.offset(k) + k]) * scale[i] *
                       (k == i ? 1 : root[shape_.offset(i) + k]);
    }
  }
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> eigen(both);
  for (int k = 0; k < n * n; ++k) inverse[k] = 0;
  for (int k = 0; k < 2 * n; ++k) {
    const auto direction = eigen.eigenvectors().col(k).tail(n);
    const double size = eigen.eigenvalues()[k];
    const bool null = !(std::abs(size) > null_size);
    for (int i = 0; i < n; ++i) {
      if (null && role[i] == Role::free && !(std::abs(direction[i]) < 1e-5))
        role[i] = Role::undetermined;
      for (int j = 0; j < n && !null; ++j)
        inverse[i * n + j] += direction[i] * scale[i] / size * (direction[j] * scale[j] / size);
    }
  }
}

}  // namespace superlin::detail
