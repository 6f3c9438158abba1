// Error bars: from a fit's factor to its row of results, and back again for propagation.
#pragma once

#include <mutex>

#include "inference/factor.hpp"
#include "inference/groups/parameter_map.hpp"
#include "solve/fit_range.hpp"

namespace superlin::detail {

/// The arrays of a result that has room for every fit.
core::FitColumns columns_of(FitResult& result);

/// Writes covariances, from several threads.
class ErrorStore {
 public:
  /// `signs` are as Function::sloppy_signs.
  ErrorStore(FitResult& result, const core::FitColumns& columns, std::size_t n,
             std::span<const int> signs = {})
      : result_(result), columns_(columns), n_(n), signs_(signs) {}

  /// The covariance is variance * root * root^T. Unless it `keeps_root`, Cholesky's factor of that
  /// product must be able to stand in for the root.
  void store(std::size_t k, std::span<const double> root, const Role* roles, double variance,
             bool keeps_root);
  /// Leaves the fit without errors and, unless it is `infeasible`, without parameters.
  void store_failure(std::size_t k, Status status);

 private:
  FitResult& result_;
  core::FitColumns columns_;
  std::size_t n_;
  std::span<const int> signs_;
  std::mutex mutex_;
};

/// Multiplies a fit's covariance. The zeros of a fixed parameter stay, even if the factor is NaN.
void scale_errors(FitResult& result, std::size_t k, double factor);

/// Works out anew the rss, the degrees of freedom and the errors of some fits, at their parameters.
/// Where parameters are shared, these are all the fits that take part, and it writes their totals.
void measure_errors(const FitRange& range, std::span<const std::size_t> fits, FitResult& result);

/// Another n x n root of the same covariance, in which parameter order[j] has no entry past column
/// j. A parameter that is not listed has none.
std::vector<double> triangular_root(std::span<const double> root, std::size_t n,
                                    std::span<const std::size_t> order);

/// Carries a fit's errors over to functions of its parameters.
class Propagator {
 public:
  Propagator(const FitResult& result, std::size_t n) : result_(result), n_(n), root_(n * n) {}

  /// The standard error, where entry s of `slopes` is the derivative by the parameter `by[s]`.
  double error_of(std::size_t fit, core::Strided<double> slopes, std::span<const std::size_t> by);
  /// F, by rows, with F F^T the fit's covariance. It lasts until the next call.
  std::span<const double> root_of(std::size_t fit) {
    if (std::exchange(fit_, fit) != fit) load(fit);
    return root_;
  }

 private:
  void load(std::size_t fit);

  const FitResult& result_;
  std::size_t n_, fit_ = SIZE_MAX;
  std::vector<double> root_;
};

}  // namespace superlin::detail
