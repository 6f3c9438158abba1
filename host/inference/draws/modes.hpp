// The peaks of a fit's posterior: its estimate, and the other minima that its starts lead to.
#pragma once

#include "solve/fit_range.hpp"

namespace superlin::detail {

/// A normal distribution that is like the posterior near one of its peaks.
struct Mode {
  /// `order` has the parameters that vary, with the shared ones first.
  Mode(std::span<const double> x, std::span<const double> root, std::vector<std::size_t> order);

  /// The standard normal numbers that lead to x, one for each parameter in order.
  void whiten(const double* point, double* z) const;
  /// Adds to the parameters what those numbers add, from the one at `first` to before `end`.
  void add(const double* z, std::size_t first, std::size_t end, double* point) const;

  std::vector<double> x;
  std::vector<std::size_t> order;
  /// Triangular in that order.
  std::vector<double> root;
  /// The logarithm of the root's determinant, and the mode's share of the posterior.
  double log_volume = 0, share = 1;
};

/// At the estimate. The parameters that vary are those with an error.
Mode mode_at_estimate(const FitRange& range, const FitResult& result, std::size_t k);
/// That mode, and then those others that hold a part of the posterior.
std::vector<Mode> find_modes(const FitRange& range, const FitResult& result, std::size_t k);

}  // namespace superlin::detail
