// Guesses for a parameter that has no start, from the ranges of its fit's data.
#pragma once

#include "core/batch/rows.hpp"
#include "core/batch/sampling.hpp"

namespace superlin::core {

struct Range {
  double low = 0, high = 1;
  [[nodiscard]] SUPERLIN_SMALL double span() const { return high > low ? high - low : 1; }
};

/// Of the finite values.
SUPERLIN_RULE Range range_of(const Column& values, Size size) {
  Range range{Tuning<double>::infinity, -Tuning<double>::infinity};
  SUPERLIN_KEEP_LOOP
  for (Size k = 0; k < size; ++k) {
    if (is_finite(values[k]))
      range = {lesser(values[k], range.low), greater(values[k], range.high)};
  }
  return range.low <= range.high ? range : Range{};
}

/// `kind`, in (0, 1), chooses what the parameter is taken for: a position, a width, a rate, a
/// level, a height or a plain number. `range(c)` is that of column c, and the response is last.
template <class RangeOfColumn>
SUPERLIN_RULE double guess(double kind, double fraction, int columns, RangeOfColumn range) {
  const int choice = static_cast<int>(kind * 8);
  const double rest = kind * 8 - choice;
  const double sign = rest * 64 - static_cast<int>(rest * 64) < 0.25 ? -1 : 1;
  const Range of = range(choice < 4 ? static_cast<int>(rest * (columns - 1)) : columns - 1);
  if (choice < 2 || choice == 4) return between(of.low, of.high, fraction);
  const Range factors = choice == 2   ? Range{0.02, 1}
                        : choice == 3 ? Range{0.3, 30}
                        : choice == 5 ? Range{0.5, 2}
                                      : Range{0.2, 5};
  const double factor = factors.low * SUPERLIN_MATH(pow)(factors.high / factors.low, fraction);
  return choice == 2   ? of.span() * factor
         : choice == 3 ? sign * factor / of.span()
         : choice == 5 ? sign * of.span() * factor
                       : sign * factor;
}

}  // namespace superlin::core
