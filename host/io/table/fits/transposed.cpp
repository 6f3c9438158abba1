#include "io/table/fits/transposed.hpp"

#include <algorithm>
#include <array>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "io/table/values/unicode.hpp"
#include "io/table/values/values.hpp"

namespace superlin::detail {
namespace {

/// The parts of "t=0.5 s": what is before its number, the number, and what follows.
std::array<std::string_view, 3> split_label(std::string_view name) {
  std::size_t begin = std::min(name.find_first_of("0123456789"), name.size());
  if (begin > 0 && name[begin - 1] == '-' && (begin == 1 || name[begin - 2] == '=')) --begin;
  const std::size_t end = std::max(begin, name.find_last_of("0123456789") + 1);
  return {name.substr(0, begin), name.substr(begin, end - begin), name.substr(end)};
}

/// The header's cells as values. Text that the last has around its number is taken off all.
std::vector<Field> header_cells(const Table& table, const TableOptions& options) {
  const auto [before, number, after] = split_label(table.header().back());
  const bool is_plain = is_value(kind_of({table.header().back()}, options));
  std::vector<Field> cells;
  for (const std::string& name : table.header()) {
    const auto parts = split_label(name);
    cells.push_back({!is_plain && parts[0] == before && parts[2] == after ? parts[1] : name});
  }
  return cells;
}

std::string predictor_name(const Table& table, const ModelNames& model, const FitColumns& columns) {
  const auto& given = columns.table.columns;
  const std::string corner = fold_case(given.empty() ? without_unit(table.header()[0]) : given[0]);
  for (const std::string& name : model.names) {
    if (name != model.response && fold_case(name) == corner) return name;
  }
  if (!model.axis.empty() && given.empty()) return model.axis;
  refuse(
      "--transpose: name the predictor, whose values are in the header, with --columns; the model "
      "has {}",
      list_names(model.names));
}

/// Whether a row is named after the predictor. Its values then go to `x`, and it leaves the rows.
bool take_predictor_row(TableData& rows, const std::string& predictor, std::vector<double>& x) {
  for (std::size_t row = 0; !rows.keys.empty() && row < rows.keys[0].groups.size(); ++row) {
    const std::string name = fold_case(without_unit(rows.keys[0].ids[rows.keys[0].groups[row]]));
    if (name != fold_case(predictor) && !(name == "time" && predictor == "t")) continue;
    for (std::size_t point = 0; point < x.size(); ++point) {
      x[point] = rows.columns[point][row];
      rows.columns[point].erase(rows.columns[point].begin() + static_cast<long>(row));
    }
    for (IdColumn& key : rows.keys) key.groups.erase(key.groups.begin() + static_cast<long>(row));
    return true;
  }
  return false;
}

}  // namespace

FitTable read_transposed(const Table& table, const ModelNames& model, const FitColumns& columns) {
  if (columns.sigma_x || columns.wide) refuse("--transpose takes neither --sigma-x nor --wide");
  const std::string predictor = predictor_name(table, model, columns);
  FitTable fits{model.model({predictor}, columns), {}, {}, {predictor}, model.response, {}};
  const std::vector<Field> cells = header_cells(table, columns.table);
  TableRequest request;
  std::vector<std::string> left_out;
  ValueReader reader(columns.table);
  std::vector<std::vector<double>> x(1);
  try {
    for (std::size_t column = 0; column < cells.size(); ++column) {
      if (is_value(kind_of(cells[column], columns.table))) {
        request.columns.push_back(column);
        x[0].push_back(reader.read(cells[column], {table.header_line(), column}, 0, x[0].size()));
      } else if (request.columns.empty() && !columns.by) {
        request.ids.push_back(column);
      } else if (table.has_numbers(column) && !request.columns.empty()) {
        left_out.push_back(table.label(column));
      }
    }
    fits.date_origin = reader.finish(x, {}, fits.notes);
  } catch (const CellError& error) {
    table.fail(error);
  } catch (const ValueReader::SettledMark&) {
    refuse("{}, line {}: the header groups thousands; give --decimal point or --decimal comma",
           table.name(), table.header_line());
  }
  if (request.columns.empty())
    refuse("{}, line {}: --transpose needs the predictor's values in the header, which has {}",
           table.name(), table.header_line(), list_names(table.header()));
  if (columns.by) request.ids = key_columns(table, *columns.by);
  TableData rows = table.read(request);

  if (rows.date_origin) fits.date_origin = rows.date_origin;
  if (take_predictor_row(rows, predictor, x[0]))
    fits.notes.push_back(fmt::format(
        "{} has a row of its own, which is taken in place of the header", printable(predictor)));
  if (rows.columns[0].empty())
    refuse("{} has no row to fit but that of {}", table.name(), printable(predictor));
  const std::size_t curves = rows.columns[0].size(), points = x[0].size();
  std::vector<double> y(curves * points);
  for (std::size_t point = 0; point < points; ++point) {
    for (std::size_t curve = 0; curve < curves; ++curve)
      y[curve * points + point] = rows.columns[point][curve];
  }
  fits.data = {.x = {std::move(x[0])}, .y = std::move(y), .points = points};
  for (std::size_t k = 0; k < rows.keys.size(); ++k)
    fits.keys.push_back({table.label(request.ids[k]), std::move(rows.keys[k])});
  for (std::size_t curve = 0; curve < curves; ++curve) {
    std::string& id = fits.ids.emplace_back(fits.keys.empty() ? std::to_string(curve + 1)
                                                              : fits.keys[0].of(curve));
    for (std::size_t k = 1; k < fits.keys.size(); ++k) id += '/' + fits.keys[k].of(curve);
  }
  fits.notes.insert(fits.notes.end(), rows.notes.begin(), rows.notes.end());
  if (!left_out.empty())
    fits.notes.push_back(fmt::format("left out {} of numbers: {}",
                                     counted(left_out.size(), "column", "columns"),
                                     list_names(left_out)));
  fits.roles =
      fmt::format("data: {} (line {}), {} (each row below); parameters: {}", predictor,
                  table.header_line(), model.response, list_names(fits.model.parameters()));
  return fits;
}

}  // namespace superlin::detail
