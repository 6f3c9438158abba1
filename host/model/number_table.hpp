// The numbers behind a measured curve or a constant matrix.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "superlin/operators.hpp"

namespace superlin::detail {

inline constexpr std::size_t kMostTableValues = std::size_t{1} << 24;

struct NumberTable {
  /// Each axis's places, which rise.
  std::vector<std::vector<double>> places;
  bool is_cubic = false, extrapolates = false;
  /// A value at each node. A cubic has 2^dimensions: bit d of the index says "slope along axis d".
  std::vector<double> values;
  /// In place of the rest.
  SparseRows matrix;

  /// Returns the value. `pieces` carries each axis's piece from one call to the next, as a hint.
  double at(const std::array<double, 3>& place, std::array<double, 3>& slopes,
            std::array<std::size_t, 3>& pieces) const;
};

/// The piece of at least two rising places that holds x, or the nearest one.
inline std::size_t piece_of(const double* places, std::size_t count, double x, std::size_t hint) {
  for (std::size_t k = hint; k < std::min(hint + 2, count - 1); ++k) {
    if (places[k] <= x && x < places[k + 1]) return k;
  }
  return std::upper_bound(places + 1, places + count - 1, x) - places - 1;
}

}  // namespace superlin::detail
