#include "solve/neighbours.hpp"

#include <algorithm>
#include <cmath>

#include "core/probe.hpp"

namespace superlin::detail {
namespace {

/// Beside the axes; each is also tried in reverse.
constexpr unsigned kArbitraryDirections = 24;
/// The lowest directions are then turned at random, keeping what lowers f. A way down between kinks
/// can be too narrow for any sample to hit.
constexpr std::size_t kTurnedDirections = 20;
constexpr int kTurns = 80;
constexpr double kFirstTurn = 0.4, kWidening = 1.5, kNarrowing = 0.92;

struct Direction {
  std::vector<double> shares, point;
  double value = HUGE_VAL;
};

/// A fixed number in [-1, 1].
double spread(std::size_t i, unsigned draw) {
  const double arbitrary = core::arbitrary(static_cast<int>(i), draw);
  return 2 * arbitrary - std::copysign(1.0, arbitrary);
}

}  // namespace

std::vector<std::vector<double>> lowest_neighbours(
    const Neighbourhood& around, std::size_t count, bool is_thorough,
    const std::function<double(std::span<const double>)>& f) {
  const std::size_t n = around.x.size();
  const auto moved = [&](std::size_t i, double share) {
    return std::clamp(around.x[i] + share * around.radius[i], around.lower[i], around.upper[i]);
  };
  const auto measure = [&](auto share_of) {
    Direction found{std::vector<double>(n), std::vector<double>(n)};
    double longest = 0;
    for (std::size_t i = 0; i < n; ++i) {
      found.shares[i] = (moved(i, share_of(i)) - around.x[i]) / around.radius[i];
      longest = std::max(longest, std::abs(found.shares[i]));
    }
    if (longest == 0) return found;
    for (std::size_t i = 0; i < n; ++i) found.point[i] = moved(i, found.shares[i] /= longest);
    if (const double value = f(found.point); !std::isnan(value)) found.value = value;
    return found;
  };

  std::vector<Direction> lowest;
  unsigned draw = 0;
  for (; draw < n + kArbitraryDirections; ++draw) {
    for (const double sign : {1.0, -1.0}) {
      Direction found = measure([&](std::size_t i) {
        return sign * (draw >= n ? spread(i, draw) : draw == i ? 1 : 0);
      });
      if (found.value == HUGE_VAL) continue;
      const auto place = std::ranges::upper_bound(lowest, found.value, {}, &Direction::value);
      lowest.insert(place, std::move(found));
      if (lowest.size() > kTurnedDirections) lowest.pop_back();
    }
  }
  for (Direction& direction : lowest) {
    double turn = kFirstTurn;
    for (int k = 0; k < kTurns && n > 1 && is_thorough; ++k, ++draw) {
      Direction found =
          measure([&](std::size_t i) { return direction.shares[i] + turn * spread(i, draw); });
      turn *= found.value < direction.value ? kWidening : kNarrowing;
      if (found.value < direction.value) direction = std::move(found);
    }
  }
  std::ranges::stable_sort(lowest, {}, &Direction::value);
  std::vector<std::vector<double>> points;
  for (std::size_t k = 0; k < std::min(count, lowest.size()); ++k)
    points.push_back(std::move(lowest[k].point));
  return points;
}

}  // namespace superlin::detail
