// The numbers behind a measured curve or a constant matrix.
#pragma once

#include <vector>

#include "superlin/operators.hpp"

namespace superlin::detail {

inline constexpr std::size_t kMostTableValues = std::size_t{1} << 24;

struct NumberTable {
  /// Each axis's places, which rise.
  std::vector<std::vector<double>> places;
  bool is_cubic = false, extrapolates = false;
  /// As in core::CurveNodes.
  std::vector<double> values;
  /// In place of the rest.
  SparseRows matrix;
};

}  // namespace superlin::detail
