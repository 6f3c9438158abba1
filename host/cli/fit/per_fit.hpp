// Tables with a row for each fit: its start, or its bounds.
#pragma once

#include "cli/session.hpp"
#include "io/table/fits/fit_table.hpp"

namespace superlin::cli {

/// A row for each fit, from the table's columns `names`; `common` fills what it leaves out. Empty
/// where it has none of them. Rows are matched by the --by columns or by one named id, and
/// otherwise by their order. A single fit that `may_have_many` gets all its rows.
std::vector<double> read_per_fit(const Arguments& arguments, Session& session,
                                 const detail::Bytes& bytes, const detail::FitTable& fits,
                                 const std::vector<std::string>& names,
                                 std::span<const double> common, bool may_have_many = false);

/// The column of this variable. In a file that superlin wrote, the variables follow its own
/// columns, whose names they may share.
std::optional<std::size_t> find_variable(const detail::Table& table, const std::string& name);

}  // namespace superlin::cli
