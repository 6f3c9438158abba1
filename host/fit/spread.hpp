// Starts for parameters that were given none: guesses from the scales of a fit's own data.
#pragma once

#include "batch/batch.hpp"

namespace superlin::detail {

class Spread {
 public:
  Spread(const Observations& points, std::size_t fit);

  /// A position, width, rate, level, height or plain number: `kind` picks which, and `fraction`
  /// its size. Both lie in (0, 1).
  [[nodiscard]] double guess(double kind, double fraction) const;

 private:
  struct Range {
    double low = 0, high = 1;
    [[nodiscard]] double span() const { return high > low ? high - low : 1; }
  };
  /// The predictors, then the response.
  std::vector<Range> ranges_;
};

}  // namespace superlin::detail
