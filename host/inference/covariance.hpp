// Cholesky's way to the errors of plain fits, across lanes. A Factor takes those that it fails on.
#pragma once

#include <span>
#include <vector>

#include "core/batch/errors.hpp"
#include "cpu/buffer.hpp"
#include "cpu/kernels.hpp"
#include "engine/batch.hpp"

namespace superlin::detail {

/// Inverts the matrices of several fits at once, one in each lane.
class Covariances {
 public:
  using Role = core::Role;

  /// For about `count` fits in all.
  Covariances(const Batch& batch, std::size_t count);

  [[nodiscard]] std::size_t lanes() const { return lanes_; }
  std::span<Role> roles(std::size_t lane) {
    return {&roles_[lane * shape_.n], static_cast<std::size_t>(shape_.n)};
  }
  /// Once the lane's roles are written. `information` is a packed lower triangle.
  void set(std::size_t lane, const double* information);
  void invert();
  /// The n x n inverse, if the matrix is safely definite. The entries of undetermined parameters
  /// are NaN, and those of fixed ones 0.
  std::optional<core::Strided<double>> inverse(std::size_t lane);

 private:
  core::Strided<double> in_lane(Buffer& buffer, std::size_t lane) const {
    return {buffer.data() + lane, static_cast<long long>(lanes_)};
  }

  const Kernels& kernels_;
  std::size_t lanes_;
  core::EnvelopeShape shape_;
  int entries_;
  Buffer matrices_, work_, inverses_;
  std::vector<Role> roles_;
  bool is_single_;
  /// A bit for each lane.
  unsigned all_free_ = 0, definite_ = 0;
};

}  // namespace superlin::detail
