// How many of a fit's starts reached its best.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <span>
#include <vector>

namespace superlin::detail {

/// It keeps only the values that are hits so far, so the order of the starts does not matter.
class Hits {
 public:
  /// `value` is half the cost of so many points. Unless errors are `absolute`, the likelihood's
  /// spread is that of the residuals.
  void add(double value, std::size_t points, bool absolute) {
    if (!std::isfinite(value)) return;
    const auto same = std::ranges::find_if(found_, [&](const auto& hit) {
      return std::abs(hit.first - value) <= kSameShare * std::abs(value);
    });
    ++(same != found_.end() ? *same : found_.emplace_back(value, 0)).second;
    const double best = std::ranges::min(found_).first;
    const double worst =
        absolute ? best + kDistance : best * std::exp(2 * kDistance / static_cast<double>(points));
    std::erase_if(found_, [&](const auto& hit) { return hit.first > worst; });
  }

  [[nodiscard]] std::uint32_t count() const {
    std::uint32_t sum = 0;
    for (const auto& hit : found_) sum += hit.second;
    return sum;
  }

 private:
  /// In log-likelihood; and the share of a value within which another is the same.
  static constexpr double kDistance = 0.05, kSameShare = 1e-10;
  /// Each value, and how often it was found.
  std::vector<std::pair<double, std::uint32_t>> found_;
};

/// `best` may come from a further start, which counts only where none of these reached it.
inline std::uint32_t hits_among(std::span<const double> values, double best, std::size_t points,
                                bool absolute) {
  Hits hits;
  hits.add(best, points, absolute);
  for (const double value : values) hits.add(value, points, absolute);
  return std::max(hits.count(), 2U) - 1;
}

inline std::vector<double> sorted_costs(std::vector<double> values) {
  for (double& value : values) value *= 2;
  std::ranges::sort(values);
  return values;
}

}  // namespace superlin::detail
