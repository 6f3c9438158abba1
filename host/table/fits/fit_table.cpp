#include "table/fits/fit_table.hpp"

#include <algorithm>
#include <numeric>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "formula/formula.hpp"

namespace superlin::detail {
namespace {

bool contains(const auto& range, const auto& item) {
  return std::ranges::find(range, item) != range.end();
}

std::string response_name(const Formula& formula) {
  if (formula.left == kNoNode) return "y";
  for (const NodeId id : formula.graph.reachable({&formula.left, 1})) {
    if (formula.graph[id].op == Op::variable) return formula.names[formula.graph[id].index()];
  }
  refuse("the left of '=' must name the response");
}

/// A column that one name matches exactly is not also another name's, in another case.
std::optional<std::size_t> column_of(const Table& table, const std::string& name,
                                     const std::vector<std::string>& names, bool exact_only) {
  if (const auto exact = table.find(name, false); exact || exact_only) return exact;
  const auto found = table.find(name);
  if (!found || contains(names, table.header()[*found])) return std::nullopt;
  for (const std::string& other : names) {
    if (other != name && fold_case(other) == fold_case(name)) {
      refuse("{}: column '{}' could be '{}' or '{}'", table.name(),
             printable(table.header()[*found]), printable(name), printable(other));
    }
  }
  return found;
}

/// Brings each group's rows together, keeping their order, and returns where the groups begin.
std::vector<std::size_t> gather_groups(TableData& rows) {
  std::vector<std::size_t> offsets(rows.ids.size() + 1);
  if (std::ranges::is_sorted(rows.groups)) {
    for (std::size_t row = 0; row < rows.groups.size(); ++row)
      offsets[rows.groups[row] + 1] = row + 1;
    return offsets;
  }
  for (const std::uint32_t group : rows.groups) ++offsets[group + 1];
  std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
  std::vector<double> sorted(rows.groups.size());
  for (std::vector<double>& column : rows.columns) {
    std::vector<std::size_t> next = offsets;
    for (std::size_t row = 0; row < column.size(); ++row)
      sorted[next[rows.groups[row]]++] = column[row];
    column.swap(sorted);
  }
  return offsets;
}

std::vector<std::size_t> curve_columns(const Table& table, const std::vector<std::size_t>& taken) {
  std::vector<std::size_t> curves;
  for (std::size_t column = 0; column < table.header().size(); ++column) {
    if (!contains(taken, column) && !table.is_text(column) && !table.header()[column].empty())
      curves.push_back(column);
  }
  if (curves.empty())
    refuse("{} has no column of numbers left to fit; its columns are {}", table.name(),
           list_names(table.header()));
  return curves;
}

}  // namespace

FitTable read_fit_table(Input input, std::string_view formula_text, const FitColumns& columns) {
  const Formula formula = read_formula(formula_text, FormulaKind::model);
  const std::string response = response_name(formula);
  std::vector<std::string> names = formula.names;
  if (!contains(names, response)) names.push_back(response);
  std::vector<std::string> expected = names;
  for (const auto& name : {columns.by, columns.sigma}) {
    if (name) expected.push_back(*name);
  }
  const Table table(std::move(input), expected, columns.decimal);

  TableRequest request;
  if (columns.by) request.id = table.require(*columns.by, "--by");
  if (columns.sigma) request.positive = table.require(*columns.sigma, "--sigma");
  std::vector<std::string> predictors, shown;
  const auto show = [&](const std::string& name, std::size_t column) {
    shown.push_back(name == table.header()[column]
                        ? name
                        : fmt::format("{} (column {})", name, table.header()[column]));
  };
  std::vector<std::size_t> curves;
  if (const auto column = column_of(table, response, names, false); column && !columns.wide)
    curves.push_back(*column);
  const bool wide = curves.empty();
  for (const std::string& name : names) {
    const auto column = name == response
                            ? std::nullopt
                            : column_of(table, name, names, contains(columns.parameters, name));
    // The column of standard deviations is no predictor, even where a width is called sigma too.
    if (!column || column == request.positive) continue;
    predictors.push_back(name);
    request.columns.push_back(*column);
    show(name, *column);
  }
  if (request.positive) request.columns.push_back(*request.positive);
  const std::size_t first_curve = request.columns.size();
  if (wide && (columns.by || (predictors.empty() && !columns.wide))) {
    (void)table.require(response, "the response");
    refuse("--wide and --by describe different tables: give one or the other");
  }
  if (wide) curves = curve_columns(table, request.columns);
  request.columns.insert(request.columns.end(), curves.begin(), curves.end());

  FitTable fits{Model(formula_text, predictors, response), {}, {}, predictors, response, {}};
  TableData rows = table.read(request);
  if (columns.by) {
    fits.data.offsets = gather_groups(rows);
    fits.ids = std::move(rows.ids);
  } else {
    for (const std::size_t column : curves) fits.ids.push_back(table.header()[column]);
    fits.data.points = rows.columns.back().size();
  }
  for (std::size_t k = 0; k < predictors.size(); ++k)
    fits.data.x.emplace_back(std::move(rows.columns[k]));
  if (columns.sigma) fits.data.sigma = std::move(rows.columns[predictors.size()]);
  std::vector<double> y = std::move(rows.columns[first_curve]);
  y.reserve(y.size() * curves.size());
  for (std::size_t k = first_curve + 1; k < rows.columns.size(); ++k) {
    y.insert(y.end(), rows.columns[k].begin(), rows.columns[k].end());
    rows.columns[k] = std::vector<double>();
  }
  fits.data.y = std::move(y);

  if (!wide) show(response, curves[0]);
  fits.roles = fmt::format("data: {}; parameters: {}", list_names(shown),
                           list_names(fits.model.parameters()));
  if (wide)
    fits.roles += fmt::format("\nwide table: each of these columns is fitted as {}: {}",
                              printable(response), list_names(fits.ids));
  return fits;
}

}  // namespace superlin::detail
