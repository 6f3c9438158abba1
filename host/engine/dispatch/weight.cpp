#include "engine/dispatch/weight.hpp"

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "core/step/linear.hpp"
#include "program/program.hpp"

namespace superlin::detail {
namespace {

/// A matrix that was printed and read back is symmetric to about this share.
constexpr double kAsymmetry = 1e-12;

void require_definite(const std::vector<double>& matrix, std::size_t n) {
  std::vector<double> lower;
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j <= i; ++j) {
      const double entry = matrix[i * n + j], mirrored = matrix[j * n + i];
      if (std::abs(entry - mirrored) > kAsymmetry * std::abs(entry)) {
        refuse("weight: row {}, column {} is {} and its mirror is {}: the matrix must be symmetric",
               i + 1, j + 1, entry, mirrored);
      }
      lower.push_back(entry);
    }
  }
  const Envelope envelope = Envelope::dense(static_cast<int>(n));
  const std::vector<double> no_shift(n);
  double unused = 0;
  const core::EnvelopeShape shape{static_cast<int>(n), envelope.first.data(),
                                  envelope.offset.data()};
  if (!core::factorise(shape, lower.data(), no_shift.data(), lower.data(), unused))
    refuse("weight: the matrix must be positive definite");
}

}  // namespace

std::vector<double> checked_weight(const Solver& solver, Method method, std::size_t n) {
  const auto given = solver.weight.view();
  const bool all_zero = std::ranges::all_of(given, [](double w) { return w == 0; });
  if (method == Method::newton && !all_zero) refuse("weight: newton has none; ocp1 takes an R");
  if (given.empty()) return std::vector<double>(n, method == Method::newton ? 0 : 1);

  const bool diagonal_only = method == Method::ocp3 || method == Method::ocp4;
  const bool full = given.size() == n * n && n > 1;
  if (full ? diagonal_only : given.size() != 1 && given.size() != n) {
    refuse("weight has {} numbers: {} takes 1, or a diagonal of {}{}", given.size(), name(method),
           n, diagonal_only ? "" : fmt::format(", or a matrix of {}", n * n));
  }
  const bool may_be_zero =
      method == Method::ocp1 || method == Method::horizon || method == Method::newton;
  if (all_zero && may_be_zero) return std::vector<double>(n, 0);
  for (const double w : given) {
    if (!std::isfinite(w) || (!full && w <= 0))
      refuse("weight = {}: it must be finite and positive definite", w);
  }
  std::vector<double> weight(given.begin(), given.end());
  if (full) require_definite(weight, n);
  weight.resize(full ? n * n : n, given[0]);
  return weight;
}

}  // namespace superlin::detail
