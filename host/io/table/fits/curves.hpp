// Which columns of a wide table are curves.
#pragma once

#include "io/table/fits/roles.hpp"

namespace superlin::detail {

/// Each is an index into the columns that were read.
struct Curve {
  std::size_t values;
  /// A copy of the predictor that serves this curve, where it is not the first.
  std::optional<std::size_t> own_predictor{};
};

/// `candidates` are the columns that were read from `first_slot` on. Row numbers and further
/// columns of time are left out, and put in `left_out`.
std::vector<Curve> choose_curves(const Table& table, const Roles& roles,
                                 const std::vector<std::size_t>& candidates, std::size_t first_slot,
                                 TableData& rows, std::vector<std::size_t>& left_out);

}  // namespace superlin::detail
