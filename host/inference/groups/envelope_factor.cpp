#include "inference/groups/envelope_factor.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {
namespace {

/// A pivot that is this share of its diagonal entry is rounding, in sums of many fits.
constexpr double kRepeatingPivot = 1e-10;
/// A value with so large a share in a null direction is undetermined.
constexpr double kUnseenShare = 1e-5;

}  // namespace

EnvelopeFactor::EnvelopeFactor(const Envelope& envelope, std::vector<double> entries,
                               std::span<const char> is_held)
    : envelope_(envelope),
      n_(static_cast<int>(envelope.first.size())),
      factor_(std::move(entries)),
      diagonal_(n_) {
  for (int i = 0; i < n_; ++i) {
    const int first = envelope.first[i];
    const auto own = [&](int j) -> double& { return factor_[envelope.offset[i] + j]; };
    if (!is_held.empty() && is_held[i] != 0) {
      std::fill(&own(first), &own(i) + 1, 0);
      continue;
    }
    for (int j = first; j < i; ++j) {
      double rest = own(j);
      for (int k = std::max(first, envelope.first[j]); k < j; ++k) rest -= own(k) * entry(j, k);
      own(j) = entry(j, j) == 0 ? 0 : rest;
    }
    double pivot = diagonal_[i] = own(i);
    for (int j = first; j < i; ++j) {
      pivot -= own(j) * own(j) * entry(j, j);
      own(j) *= entry(j, j);
    }
    const double least = kRepeatingPivot * std::abs(diagonal_[i]);
    is_semidefinite_ = is_semidefinite_ && pivot >= -least;
    const bool repeats = !(pivot > least && std::isnormal(pivot));
    if (repeats) repeating_.push_back(i);
    own(i) = repeats ? 0 : 1 / pivot;
  }
}

void EnvelopeFactor::solve_transposed(std::span<double> right_side) const {
  for (int i = n_; i-- > 0;) {
    for (int j = envelope_.first[i]; j < i && right_side[i] != 0; ++j)
      right_side[j] -= entry(i, j) * right_side[i];
  }
}

void EnvelopeFactor::solve(std::span<double> right_side) const {
  for (int i = 0; i < n_; ++i) {
    for (int j = envelope_.first[i]; j < i; ++j) right_side[i] -= entry(i, j) * right_side[j];
  }
  for (int i = 0; i < n_; ++i) right_side[i] *= entry(i, i);
  solve_transposed(right_side);
}

// One sum of the null directions shows them all, if its weights do not cancel.
std::vector<char> EnvelopeFactor::undetermined() const {
  std::vector<double> direction(n_);
  std::vector<char> found(n_);
  for (const int i : repeating_) {
    found[i] = 1;
    if (std::isnormal(diagonal_[i]))
      direction[i] = (2 + std::sin(i)) / std::sqrt(std::abs(diagonal_[i]));
  }
  solve_transposed(direction);
  for (int i = 0; i < n_; ++i) {
    if (std::abs(direction[i]) * std::sqrt(diagonal_[i]) > kUnseenShare) found[i] = 1;
  }
  return found;
}

std::vector<double> EnvelopeFactor::inverse() const {
  std::vector<double> found(factor_.size()), column;
  const auto at = [&](int i, int j) -> double& {
    return found[envelope_.offset[std::max(i, j)] + std::min(i, j)];
  };
  // The later rows that reach column j.
  std::vector<int> rows;
  for (int j = n_; j-- > 0;) {
    std::erase_if(rows, [&](int i) { return envelope_.first[i] > j; });
    column.clear();
    for (const int i : rows) column.push_back(entry(i, j));
    at(j, j) = entry(j, j);
    for (const int i : rows) {
      double sum = 0;
      for (std::size_t k = 0; k < rows.size(); ++k) sum += at(i, rows[k]) * column[k];
      at(i, j) = -sum;
      at(j, j) += sum * entry(i, j);
    }
    rows.push_back(j);
  }
  return found;
}

}  // namespace superlin::detail
