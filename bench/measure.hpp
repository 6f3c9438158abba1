// Timing for comparisons within one run.
#pragma once

#include <fmt/format.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <functional>
#include <vector>

namespace superlin::bench {

/// The least time of each. They take turns, so that a busy moment of the machine favours none.
inline std::vector<double> race(const std::vector<std::function<void()>>& runners, int laps = 7) {
  std::vector<double> least(runners.size(), HUGE_VAL);
  for (int lap = 0; lap < laps; ++lap) {
    for (std::size_t i = 0; i < runners.size(); ++i) {
      const auto begin = std::chrono::steady_clock::now();
      runners[i]();
      least[i] =
          std::min(least[i],
                   std::chrono::duration<double>(std::chrono::steady_clock::now() - begin).count());
    }
  }
  return least;
}

}  // namespace superlin::bench
