// Columns that say something of each fit as a whole, such as its plate or its subject's weight.
#pragma once

#include "io/table/fits/groups.hpp"

namespace superlin::detail {

/// Those that are asked for as groups, and then any others that `columns` wants.
std::vector<std::size_t> attribute_columns(const Table& table, const FitColumns& columns,
                                           const TableRequest& request);
/// Once the rows are grouped, makes an attribute of each of the columns that is constant within
/// every fit. `places` has each row's index into the column's `ids`. Any other group is an error.
std::vector<FitKey> attributes_of(const Table& table, const FitColumns& columns,
                                  std::span<const std::size_t> numbers, std::vector<IdColumn> ids,
                                  std::span<const std::vector<double>> places,
                                  const Groups& groups);

}  // namespace superlin::detail
