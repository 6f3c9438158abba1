// Which rows belong to one fit.
#pragma once

#include "io/table/fits/fit_table.hpp"

namespace superlin::detail {

struct Groups {
  /// Where each begins among the rows, and where the last ends. Empty where all rows are one.
  std::vector<std::size_t> offsets;
  std::vector<std::string> ids;
  /// For each key, each group's index into its values.
  std::vector<IdColumn> keys;
};

/// A group for each combination of the keys, and for each block where the predictor begins again.
/// It brings each group's rows together, keeping their order.
Groups group_rows(TableData& rows, bool has_predictor);

}  // namespace superlin::detail
