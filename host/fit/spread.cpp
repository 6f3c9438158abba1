#include "fit/spread.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {

Spread::Spread(const Observations& points, std::size_t fit) {
  for (const Observations::Column& column : points.columns) {
    Range range{HUGE_VAL, -HUGE_VAL};
    for (const double value : std::span(points.values(column, fit), points.size(fit))) {
      if (std::isfinite(value)) range = {std::min(range.low, value), std::max(range.high, value)};
    }
    ranges_.push_back(range.low <= range.high ? range : Range{});
  }
}

double Spread::guess(double kind, double fraction) const {
  double choice = 0;
  const double rest = std::modf(kind * 8, &choice);
  const Range& x =
      ranges_[static_cast<std::size_t>(rest * static_cast<double>(ranges_.size() - 1))];
  const Range& y = ranges_.back();
  const auto between = [&](double low, double high) {
    return low * std::pow(high / low, fraction);
  };
  const double sign = std::fmod(rest * 64, 1) < 0.25 ? -1 : 1;
  switch (static_cast<int>(choice)) {
    case 0:
    case 1:
      return std::lerp(x.low, x.high, fraction);
    case 2:
      return x.span() * between(0.02, 1);
    case 3:
      return sign * between(0.3, 30) / x.span();
    case 4:
      return std::lerp(y.low, y.high, fraction);
    case 5:
      return sign * y.span() * between(0.5, 2);
    default:
      return sign * between(0.2, 5);
  }
}

}  // namespace superlin::detail
