#include "engine/dispatch/bounds.hpp"

#include <cmath>

#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {

void BatchSize::require(std::size_t rows, std::string_view what) {
  if (!source_.empty() && rows != rows_)
    refuse("{} has {} rows, but {} has {}: give one row, or one for each", what, rows, source_,
           rows_);
  rows_ = rows;
  source_ = what;
}

Rows BatchSize::rows_of(std::span<const double> values, std::size_t width, std::string_view what) {
  if (values.size() == width) return {values.data(), 0};
  if (width == 0 || values.empty() || values.size() % width != 0) {
    refuse("{} has {} numbers: it needs whole rows of {}", what, values.size(), width);
  }
  require(values.size() / width, what);
  return {values.data(), width};
}

Bounds::Bounds(const Limits& limits, const std::vector<std::string>& names, BatchSize& size,
               std::string_view what) {
  const std::size_t n = names.size();
  const auto side = [&](std::span<const double> values, double open, std::vector<double>& filled) {
    if (values.size() > 1) return size.rows_of(values, n, what);
    filled.assign(n, values.empty() ? open : values[0]);
    return Rows{filled.data(), 0};
  };
  lower = side(limits.lower.view(), -HUGE_VAL, filled_lower_);
  upper = side(limits.upper.view(), HUGE_VAL, filled_upper_);
  rows = lower.stride + upper.stride > 0 ? size.rows() : 1;
  for (std::size_t row = 0; row < rows; ++row) {
    for (std::size_t i = 0; i < n; ++i) {
      const double low = lower[row][i], high = upper[row][i];
      if (!(low <= high) || low == HUGE_VAL || high == -HUGE_VAL) {
        refuse("{} of {} = {}:{}{}: the lower side must be a number that is not above the upper",
               what, printable(names[i]), low, high,
               rows > 1 ? fmt::format(" in row {}", row) : "");
      }
      any = any || std::isfinite(low) || std::isfinite(high);
    }
  }
}

}  // namespace superlin::detail
