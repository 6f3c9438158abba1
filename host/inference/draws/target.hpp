// One fit's log posterior, for many points at once, on a scale without bounds.
#pragma once

#include "inference/fit_range.hpp"
#include "passes/constraints/meter.hpp"

namespace superlin::detail {

class Target {
 public:
  explicit Target(const FitRange& range);

  /// `mode` gives the fixed parameters their values.
  void load(std::size_t fit, std::span<const double> mode);
  /// The parameters that are not fixed.
  [[nodiscard]] const std::vector<std::size_t>& free() const { return free_; }

  /// Folds a point that lies beyond a bound back inside, and gives its coordinates.
  void to_coordinates(std::span<double> x, double* u) const;
  /// Returns the logarithm of the Jacobian.
  double to_parameters(const double* u, double* x) const;
  /// For each row of `x`. It is -infinity outside the bounds, the constraints and the model's
  /// domain.
  void log_densities(std::span<const double> x, std::span<double> densities);

 private:
  const FitRange& range_;
  std::size_t n_;
  LaneEvaluator evaluator_;
  std::optional<Meter> meter_;
  std::unique_ptr<LaneEvaluator> gaps_;
  std::vector<std::size_t> free_;
  std::vector<double> mode_;
  const double *lower_ = nullptr, *upper_ = nullptr;
  double points_ = 0;
};

}  // namespace superlin::detail
