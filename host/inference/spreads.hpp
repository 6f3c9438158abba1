// The errors of equations whose noise is not one normal spread: under a robust loss, by Huber's
// asymptotic covariance, and where responses plainly differ, with each one's own.
#pragma once

#include "solve/fit_range.hpp"

namespace superlin::detail {

/// Each is empty, or has a row for each fit, which is NaN where nothing is out of the ordinary.
struct Spreads {
  /// By response, where they differ: the variance of an ordinary point whose sigma is 1.
  std::vector<double> variances;
  /// By parameter: the variance by which a profile's rise is judged.
  std::vector<double> rise_variances;
};

/// Mends the errors, which were found as if the cost were a sum of squares with one spread. Where
/// there are several responses, `result` has each one's part of the rss.
Spreads measure_spreads(const FitRange& range, std::span<const std::size_t> fits,
                        FitResult& result);

/// From those parts alone: each response's variance where they plainly differ, and otherwise none.
/// With shared parameters it is the same for all fits.
std::vector<double> differing_variances(const FitResult& result, std::size_t fit);

/// A batch of several responses, with each point's sigma multiplied by `factor(fit, response)`.
class Reweighted {
 public:
  Reweighted(const FitRange& given, const std::function<double(std::size_t, std::size_t)>& factor);

 private:
  std::vector<double> sigma_;
  Batch batch_;
  Runner runner_;

 public:
  const FitRange range;
};

}  // namespace superlin::detail
