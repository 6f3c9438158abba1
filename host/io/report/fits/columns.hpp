// The results that each fit has: the columns of --out, and the images of --maps.
#pragma once

#include "io/report/results.hpp"

namespace superlin::detail {

struct ResultColumn {
  /// Where two maps would have one name, the earlier kind keeps it.
  enum class Kind { status, rss, parameter, error, derived, derived_error, other };

  std::string name;
  Kind kind = Kind::other;
  /// The parameter or derived quantity that it describes. Empty for the whole fit.
  std::string subject{};
  /// By fit. A column that has only text has no map.
  std::function<double(std::size_t)> number{};
  /// By fit, where a table shows words in place of the number.
  std::function<std::string(std::size_t)> text{};
  /// A table lists the parameters at a bound in one cell, but each has a map.
  bool is_in_table = true;
};

/// In the order of --out, after the id. They borrow `run`.
std::vector<ResultColumn> result_columns(const FitRun& run);

}  // namespace superlin::detail
