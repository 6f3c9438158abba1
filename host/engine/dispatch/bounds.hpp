// Checking the arrays that hold a row for all problems, or a row for each.
#pragma once

#include <string>
#include <vector>

#include "engine/batch.hpp"

namespace superlin::detail {

/// Finds the size of the batch: every array must have one row, or the same number as the others.
class BatchSize {
 public:
  void require(std::size_t rows, std::string_view what);
  Rows rows_of(std::span<const double> values, std::size_t width, std::string_view what);
  [[nodiscard]] std::size_t rows() const { return rows_; }

 private:
  std::size_t rows_ = 1;
  std::string source_;
};

class Bounds {
 public:
  Bounds(const Limits& limits, const std::vector<std::string>& names, BatchSize& size,
         std::string_view what);
  Bounds(const Bounds&) = delete;
  Bounds& operator=(const Bounds&) = delete;

  Rows lower, upper;
  /// 1 where all problems share them.
  std::size_t rows = 1;
  bool any = false;

 private:
  std::vector<double> filled_lower_, filled_upper_;
};

}  // namespace superlin::detail
