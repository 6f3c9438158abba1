// The sweep operator on a small symmetric matrix, which eliminates one unknown at a time.
#pragma once

#include <cmath>
#include <vector>

namespace superlin::detail {

/// Once a set S is swept, its block is -inverse(A_SS), the block beside it is inverse(A_SS) A_SR,
/// and the rest is the Schur complement.
class Sweep {
 public:
  explicit Sweep(std::size_t size) : size_(size), entries_(size * size), diagonal_(size) {}

  double operator()(std::size_t i, std::size_t j) const { return entries_[i * size_ + j]; }
  void set(std::size_t i, std::size_t j, double value) {
    entries_[i * size_ + j] = entries_[j * size_ + i] = value;
    if (i == j) diagonal_[i] = value;
  }
  /// From a program's packed matrix for n unknowns. Where there is room, the gradient follows it.
  void load(std::size_t n, const auto& matrix, const auto& gradient) {
    for (std::size_t i = 0, k = 0; i < n; ++i) {
      for (std::size_t j = 0; j <= i; ++j) set(i, j, matrix[k++]);
      if (size_ > n) set(n, i, gradient[i]);
    }
    if (size_ > n) set(n, n, 0);
  }

  /// False, and nothing changes, where those swept so far leave only rounding of this unknown.
  bool sweep(std::size_t k) {
    double* row = &entries_[k * size_];
    if (!(row[k] > 1e-13 * diagonal_[k]) || !std::isnormal(row[k])) return false;
    const double inverse = 1 / row[k];
    for (std::size_t i = 0; i < size_; ++i) {
      if (i == k) continue;
      double* other = &entries_[i * size_];
      const double share = other[k] * inverse;
      for (std::size_t j = 0; j < size_; ++j) other[j] -= share * row[j];
      other[k] = share;
    }
    for (std::size_t j = 0; j < size_; ++j) row[j] *= inverse;
    row[k] = -inverse;
    return true;
  }

 private:
  std::size_t size_;
  std::vector<double> entries_, diagonal_;
};

}  // namespace superlin::detail
