// A --sigma that is no column, but a number or an expression of columns.
#pragma once

#include "io/table/fits/fit_table.hpp"

namespace superlin::cli {

/// The names in it. Nothing where the text is no expression, and so can only name a column.
std::optional<std::vector<std::string>> names_in_sigma(const std::string& text);

/// Its value at each point of `data`, which are some of those of `fits`.
Numbers sigma_values(const std::string& text, const detail::FitTable& fits, const Data& data);

}  // namespace superlin::cli
