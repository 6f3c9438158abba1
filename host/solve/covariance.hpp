// Error bars: the inverse of a fit's information matrix, where it has one.
#pragma once

#include <span>
#include <vector>

#include "model/program.hpp"

namespace superlin::detail {

/// Keeps its workspace from one fit to the next.
class Covariance {
 public:
  enum class Role : char { free, fixed, undetermined };

  explicit Covariance(int n);

  /// `information` is a packed lower triangle. Parameters that it does not determine have their
  /// role changed; their entries of the n x n inverse are NaN, and those of fixed ones 0.
  std::span<const double> invert(const double* information, std::span<Role> roles);

 private:
  bool invert_definite();
  void invert_deficient(std::span<Role> roles);

  int n_;
  Envelope envelope_;
  /// The free parameters' matrix, packed; then its factor.
  std::vector<double> packed_, factor_, diagonal_, no_shift_, inverse_;
};

}  // namespace superlin::detail
