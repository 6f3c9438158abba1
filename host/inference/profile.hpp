// Intervals for the parameters: Wald's, and those from the cost's profile.
#pragma once

#include "inference/side.hpp"
#include "solve/fit_range.hpp"

namespace superlin::detail {

/// Fits that are coupled by shared parameters, as a profile needs them.
class JointFit {
 public:
  virtual ~JointFit() = default;
  [[nodiscard]] virtual std::unique_ptr<JointFit> copy() const = 0;
  /// Half the cost of all fits.
  [[nodiscard]] virtual double value() const = 0;
  [[nodiscard]] virtual bool is_shared(std::size_t parameter) const = 0;
  /// The variance of a fit's own parameter, over what it would be with the shared ones held.
  [[nodiscard]] virtual double widening(std::size_t fit, std::size_t parameter) const = 0;
  /// Solves again, with the parameter held at `value`: in that fit or, if it is shared, in all.
  virtual Side::Found solve_holding(std::size_t fit, std::size_t parameter, double value) = 0;
  /// Lets each fit try its own parameters moved by each of the `kicks` times their `errors`.
  virtual void look_around(std::span<const double> errors, std::span<const double> kicks) = 0;
};

/// `joint` is null unless parameters are shared. `robust_variances` is empty unless the loss is
/// robust, and is then what rescale_robust_errors() returned.
void add_intervals(const FitRange& range, const JointFit* joint,
                   std::span<const double> robust_variances, FitResult& result);

}  // namespace superlin::detail
