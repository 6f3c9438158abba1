// Some rows of a batch, laid side by side, so that they can be solved as a batch of their own.
#pragma once

#include <map>

#include "engine/batch.hpp"

namespace superlin::detail {

/// Owns the copies of the chosen rows, so it must outlive what of() returns.
class Selection {
 public:
  /// A row may come several times. The numbers must outlive it.
  explicit Selection(std::span<const std::size_t> rows) : rows_(rows) {}

  Rows of(const Rows& all, std::size_t width);
  /// A selection holds one set of observations, so this may be called only once.
  Observations of(const Observations& all);
  /// For a batch whose rows have one given start each.
  Batch of(const Batch& all);

 private:
  std::span<const std::size_t> rows_;
  std::vector<std::vector<double>> copies_;
  std::map<const void*, std::vector<char>> gathered_;
  std::vector<std::size_t> offsets_, numbers_;
};

}  // namespace superlin::detail
