// What is worked out once the fits are done: goodness of fit, derived quantities and intervals.
#pragma once

#include "fit/shared/shared.hpp"

namespace superlin::detail {

/// How many standard errors an interval reaches to each side. It is Student's where the errors are
/// scaled by the residuals, and otherwise the normal distribution's.
class Quantiles {
 public:
  explicit Quantiles(const FitOptions& options) : options_(options) {}
  double of(const FitResult& result, std::size_t k);

 private:
  const FitOptions& options_;
  std::map<std::int64_t, double> known_;
};

inline bool has_absolute_errors(const FitOptions& options) {
  return options.absolute_sigma || options.loss == Loss::poisson;
}

/// For each of the quantity's variables, the parameter that it is.
std::vector<std::size_t> parameters_of(const Objective& quantity, const Function& model);

void add_goodness(const Stage& stage, FitResult& result);
void add_derived(const Stage& stage, FitResult& result);
/// `shared` is null unless parameters are.
void add_intervals(const Stage& stage, const SharedFit* shared, FitResult& result);

/// Of `count` fits from `first`.
Bands bands_of(const Function& model, const FitResult& result, const std::vector<Numbers>& x,
               const FitOptions& options, std::span<const double> sigma, std::size_t first,
               std::size_t count);

}  // namespace superlin::detail
