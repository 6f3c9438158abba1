// The cells of a CSV file.
#pragma once

#include <span>
#include <vector>

#include "io/report/output.hpp"

namespace superlin::detail {

/// A leading apostrophe keeps a spreadsheet from running the cell as a formula.
std::string csv_cell(std::string_view text);
/// These write a comma before each cell. NaN is an empty one.
void write_names(Output& out, const std::vector<std::string>& names, std::string_view suffix = {});
void write_numbers(Output& out, std::span<const double> numbers);

}  // namespace superlin::detail
