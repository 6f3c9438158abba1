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
  /// Equal for the fits that have one value of that shared parameter.
  [[nodiscard]] virtual std::size_t value_of(std::size_t fit, std::size_t parameter) const = 0;
  /// Every fit's parameters for other data, from the present ones. Empty unless they converge.
  [[nodiscard]] virtual std::vector<double> refit(const Batch& replicate, Runner& runner) const = 0;
  /// Solves again, with the parameter held at `value`: in that fit, or in all that share it.
  virtual Side::Found solve_holding(std::size_t fit, std::size_t parameter, double value) = 0;
  /// Lets each fit try its own parameters moved by each of the `kicks` times their `errors`.
  virtual void look_around(std::span<const double> errors, std::span<const double> kicks) = 0;
};

/// `joint` is null unless parameters are shared. `rise_variances` is as in Spreads.
void add_intervals(const FitRange& range, const JointFit* joint,
                   std::span<const double> rise_variances, FitResult& result);

}  // namespace superlin::detail
