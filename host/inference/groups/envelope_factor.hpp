// L D L^T of the shared values' matrix, where fits share them within groups.
#pragma once

#include <span>

#include "program/program.hpp"

namespace superlin::detail {

class EnvelopeFactor {
 public:
  /// The values that are held, and those that repeat earlier ones, are left out: they take no step
  /// and have no variance. `envelope` must outlive it.
  EnvelopeFactor(const Envelope& envelope, std::vector<double> entries,
                 std::span<const char> is_held = {});

  /// False where a pivot is negative beyond rounding, or not finite.
  [[nodiscard]] bool is_semidefinite() const { return is_semidefinite_; }
  /// By value: whether it has a part in a direction that the matrix does not see.
  [[nodiscard]] std::vector<char> undetermined() const;
  void solve(std::span<double> right_side) const;
  /// The inverse's entries within the envelope, by Takahashi's recurrence.
  [[nodiscard]] std::vector<double> inverse() const;

 private:
  [[nodiscard]] double entry(int i, int j) const { return factor_[envelope_.offset[i] + j]; }
  void solve_transposed(std::span<double> right_side) const;

  const Envelope& envelope_;
  int n_;
  /// L, with the inverse of D on its diagonal.
  std::vector<double> factor_, diagonal_;
  std::vector<int> repeating_;
  bool is_semidefinite_ = true;
};

}  // namespace superlin::detail
