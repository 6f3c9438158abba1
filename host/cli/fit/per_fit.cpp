#include "cli/fit/per_fit.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <unordered_map>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "cli/settings.hpp"

namespace superlin::cli {
namespace {

using namespace detail;
using Names = std::vector<std::string>;

bool begins_with(const Names& header, const Names& names) {
  return header.size() > names.size() &&
         std::ranges::equal(names, std::span(header).first(names.size()));
}

bool is_own_fits(const Table& table) { return begins_with(table.header(), {"id", "status"}); }

std::vector<std::size_t> id_columns(const Table& table, const RowIds& fits) {
  if (is_own_fits(table) && (std::ranges::count(table.header(), "rss") > 0 ||
                             std::ranges::count(table.header(), "hits") > 0))
    return {0};
  std::vector<std::size_t> columns;
  for (const FitKey& key : fits.keys) {
    if (const auto column = table.find(key.name)) columns.push_back(*column);
  }
  const auto id = table.find("id");
  if (!columns.empty() && columns.size() == fits.keys.size()) return columns;
  if (!id && !columns.empty())
    refuse("{} needs a column for each of --by's, or one named id", table.name());
  return id ? std::vector{*id} : columns;
}

/// --out puts an apostrophe before an id that a spreadsheet would run as a formula.
std::string_view unguarded(std::string_view id) {
  return id.size() > 1 && id[0] == '\'' && id.find_first_of("=+-@", 1) == 1 ? id.substr(1) : id;
}

/// Fits that share an id take its rows in order.
std::vector<std::size_t> match_rows(const Table& table, const TableData& rows, const RowIds& fits,
                                    bool takes_all) {
  const std::size_t count = rows.columns[0].size();
  std::vector<std::size_t> matched;
  if (rows.keys.empty() && takes_all && count > 0) {
    matched.resize(count);
    std::iota(matched.begin(), matched.end(), 0);
    return matched;
  }
  if (rows.keys.empty()) {
    if (count != 1 && count != fits.ids.size())
      refuse("{} has {} rows: it needs exactly one for each of the {} fits", table.name(), count,
             fits.ids.size());
    for (std::size_t fit = 0; fit < fits.ids.size(); ++fit)
      matched.push_back(std::min(fit, count - 1));
    return matched;
  }
  struct Rows {
    std::vector<std::size_t> numbers;
    std::size_t taken = 0;
  };
  std::unordered_map<std::string, Rows> by_id;
  for (std::size_t row = 0; row < count; ++row) {
    std::string id;
    for (const IdColumn& key : rows.keys)
      id.append(id.empty() ? "" : "/").append(unguarded(key.ids[key.groups[row]]));
    by_id[id].numbers.push_back(row);
  }
  for (const std::string& id : fits.ids) {
    Rows& own = by_id[std::string(unguarded(id))];
    if (own.numbers.empty()) refuse("{} has no row for the fit '{}'", table.name(), printable(id));
    if (takes_all) return own.numbers;
    matched.push_back(own.numbers[std::min(own.taken++, own.numbers.size() - 1)]);
  }
  for (const auto& [id, own] : by_id) {
    if (own.numbers.size() > 1 && own.taken > 0 && own.numbers.size() != own.taken)
      refuse("{} has {} rows for '{}': it needs exactly one for each fit", table.name(),
             own.numbers.size(), printable(id));
  }
  return matched;
}

}  // namespace

std::optional<std::size_t> find_variable(const Table& table, const std::string& name) {
  const Names& header = table.header();
  const bool is_own_starts =
      begins_with(header, {"start", "status", "value", "gradient_norm", "iterations"});
  const bool is_own_ends = begins_with(header, {"start", "status", "cost", "iterations"});
  if (is_own_starts || is_own_ends || is_own_fits(table)) {
    const int own = is_own_starts ? 5 : is_own_ends ? 4 : 2;
    const auto found = std::find(header.begin() + own, header.end(), name);
    if (found != header.end()) return found - header.begin();
  }
  return table.find(name);
}

std::vector<double> read_per_fit(const Arguments& arguments, Session& session, const Bytes& bytes,
                                 const RowIds& fits, const Names& names,
                                 std::span<const double> common, bool may_have_many) {
  Sought wanted{.names = names, .ids = {"id"}};
  for (const FitKey& key : fits.keys) wanted.ids.push_back(key.name);
  TableOptions options = read_side_table_options(arguments);
  options.date_origin = fits.date_origin;
  const Table table(bytes, wanted, options);
  TableRequest request{.ids = id_columns(table, fits)};
  std::vector<std::size_t> given;
  for (std::size_t i = 0; i < names.size(); ++i) {
    auto column = find_variable(table, names[i]);
    // A column that is exactly another's name is not this one's in another case.
    if (!column || (table.header()[*column] != names[i] &&
                    std::ranges::count(names, table.header()[*column]) > 0))
      continue;
    request.columns.push_back(*column);
    given.push_back(i);
  }
  if (given.empty()) return {};
  const TableData rows = table.read(request);
  if (rows.date_origin && !fits.date_origin)
    refuse("{} has dates, and the data have none to line them up with", table.name());
  session.note(rows.notes);
  std::vector<double> values;
  for (const std::size_t row :
       match_rows(table, rows, fits, may_have_many && fits.ids.size() == 1)) {
    const std::size_t begin = values.size();
    values.insert(values.end(), common.begin(), common.end());
    for (std::size_t k = 0; k < given.size(); ++k) {
      if (!std::isnan(rows.columns[k][row])) values[begin + given[k]] = rows.columns[k][row];
    }
  }
  return values;
}

void read_bounds_file(const Arguments& arguments, Session& session, const Bytes& input,
                      const RowIds& fits, const Names& variables, Limits& bounds) {
  const auto read_side = [&](const char* suffix, Numbers& side) {
    Names names = variables;
    for (std::string& name : names) name += suffix;
    std::vector<double> values = read_per_fit(arguments, session, input, fits, names, side.view());
    if (values.empty()) return false;
    side = std::move(values);
    return true;
  };
  const bool has_lower = read_side("_lower", bounds.lower);
  if (!read_side("_upper", bounds.upper) && !has_lower && !arguments.has("--versus")) {
    refuse("{0} has no column such as {1}_lower or {1}_upper", input.name(),
           printable(variables[0]));
  }
}

}  // namespace superlin::cli
