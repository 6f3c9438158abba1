// Which of a formula's names was meant for which of a table's columns.
#pragma once

#include <optional>
#include <string>
#include <vector>

namespace superlin::detail {

/// Whether a slip of the keyboard, or cutting a word short, turns one into the other.
bool are_spelt_alike(std::string_view name, std::string_view column);

struct LikelySlip {
  std::string name, column;
};

/// Among names that are no column, and columns that have no role: two that are spelt alike, or else
/// a name that people give a predictor, and the column that is most like one.
std::optional<LikelySlip> likely_slip(const std::vector<std::string>& names,
                                      const std::vector<std::string>& columns);

}  // namespace superlin::detail
