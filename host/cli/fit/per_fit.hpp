// Tables with a row for each fit: its start, or its bounds.
#pragma once

#include "cli/session.hpp"
#include "io/table/fits/fit_table.hpp"

namespace superlin::cli {

/// What a table's rows are matched with: the fits, or the problems of a family.
struct RowIds {
  RowIds(const std::vector<std::string>& own, const std::vector<detail::FitKey>& by,
         std::optional<double> origin)
      : ids(own), keys(by), date_origin(origin) {}
  RowIds(const detail::FitTable& fits) : RowIds(fits.ids, fits.keys, fits.date_origin) {}

  const std::vector<std::string>& ids;
  const std::vector<detail::FitKey>& keys;
  std::optional<double> date_origin;
};

/// A row for each fit, from the table's columns `names`; `common` fills what it leaves out. Empty
/// where it has none of them. Rows are matched by the --by columns or by one named id, and
/// otherwise by their order. A single fit that `may_have_many` gets all its rows.
std::vector<double> read_per_fit(const Arguments& arguments, Session& session,
                                 const detail::Bytes& bytes, const RowIds& fits,
                                 const std::vector<std::string>& names,
                                 std::span<const double> common, bool may_have_many = false);

/// From columns such as a_lower and a_upper. `bounds` fills what those leave out.
void read_bounds_file(const Arguments& arguments, Session& session, const detail::Bytes& input,
                      const RowIds& fits, const std::vector<std::string>& variables,
                      Limits& bounds);

/// The column of this variable. In a file that superlin wrote, the variables follow its own
/// columns, whose names they may share.
std::optional<std::size_t> find_variable(const detail::Table& table, const std::string& name);

}  // namespace superlin::cli
