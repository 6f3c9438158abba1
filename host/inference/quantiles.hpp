// How many standard errors an interval reaches to each side, and the families' own quantiles.
#pragma once

#include "graph/function.hpp"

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

/// The chance of a value above x.
double chi_square_tail(double x, double dof);
double f_tail(double x, double numerator_dof, double denominator_dof);

/// The values of a family's arguments.
using Arguments = std::array<double, 3>;
/// Of a named family. It is NaN where the arguments are impossible.
double family_quantile(Family family, const Arguments& a, double share);
/// Its standard deviation or, where its tails are too heavy to have one, its scale.
double family_spread(Family family, const Arguments& a);

}  // namespace superlin::detail
