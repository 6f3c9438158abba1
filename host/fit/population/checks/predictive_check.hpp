// A visual predictive check: the percentiles of a population's data, beside those of data that are
// simulated from its fit.
#pragma once

#include "fit/rows/points.hpp"

namespace superlin::detail {

inline constexpr double kCheckedShares[] = {0.05, 0.5, 0.95};

/// The rows that lie near one place on the axis.
struct CheckBin {
  double place;
  /// For each of kCheckedShares: the data's percentile, and the range that the simulated ones keep
  /// to with the options' confidence.
  std::array<double, 3> observed, low, high;
};

/// By response, along that predictor. A logpdf cannot be simulated, and has no bins.
std::vector<std::vector<CheckBin>> predictive_check(const Function& model, const Data& data,
                                                    const FitResult& result,
                                                    const FitOptions& options, std::size_t axis);

}  // namespace superlin::detail
