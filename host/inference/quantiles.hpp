// How many standard errors an interval reaches to each side.
#pragma once

#include "superlin/fit.hpp"

namespace superlin::detail {

/// Student's where the residuals scale the errors, and otherwise the normal distribution's.
class Quantiles {
 public:
  explicit Quantiles(const FitOptions& options) : options_(options) {}
  double of(const FitResult& result, std::size_t k);

 private:
  const FitOptions& options_;
  std::map<std::int64_t, double> known_;
};

}  // namespace superlin::detail
