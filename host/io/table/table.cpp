#include "io/table/table.hpp"
#include "io/table/lines.hpp"

#include <algorithm>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "io/table/source/formats.hpp"
#include "io/table/values/unicode.hpp"
#include "io/table/values/values.hpp"

namespace superlin::detail {
namespace {

/// A sheet with rows under an axis and the response needs no rival.
constexpr std::size_t kAmpleMerit = 6000;
constexpr std::size_t kMostSearchedSheets = 100;

RecordReader top_of(const Input& input, const TableOptions& options) {
  RecordReader top(input.text(), ' ');
  while (!top.at_end() && top.line() <= options.skip) top.skip_line();
  return top;
}

/// Names by position. The columns after them keep the header's names, or get their numbers.
void name_columns(const Input& input, const std::vector<std::string>& names, Layout& layout) {
  std::vector<std::string>& header = layout.header;
  if (names.size() > header.size())
    refuse("--columns has {} names, but {} has {} on line {}", names.size(), input.name(),
           counted(header.size(), "column", "columns"), layout.first_row.line());
  for (std::size_t column = 0; column < header.size(); ++column) {
    if (column < names.size()) {
      header[column] = names[column] == "_" ? "" : names[column];
    } else if (layout.header_line == 0) {
      header[column] = std::to_string(column + 1);
    }
  }
  layout.merit = 1;
}

std::optional<Layout> find_layout(const Input& input, const Sought& wanted,
                                  const TableOptions& options) {
  const RecordReader top = top_of(input, options);
  const bool by_position = !options.columns.empty() && !wanted.is_transposed;
  if (!by_position && !wanted.is_transposed && !wanted.names.empty()) {
    if (auto named = find_by_names(input, top, wanted, options)) return named;
  }
  std::optional<Layout> layout = find_by_numbers(input, top, wanted, options);
  if (layout && by_position) name_columns(input, options.columns, *layout);
  return layout;
}

/// The lines above the table that have its width and only values.
std::size_t rows_above(RecordReader reader, const Layout& layout, const TableOptions& options) {
  const std::size_t end = layout.header_line > 0 ? layout.header_line : layout.first_row.line();
  std::size_t count = 0;
  std::vector<Field> cells;
  for (; reader.line() < end; reader.skip_line()) {
    RecordReader line = reader.with(layout.first_row.separator());
    if (line.at_comment()) line.enter_comment();
    if (!line.read(cells) || used_fields(cells) != layout.header.size()) continue;
    cells.resize(layout.header.size());
    count += std::ranges::all_of(
                 cells, [&](const Field& cell) { return is_value(kind_of(cell, options)); })
                 ? 1
                 : 0;
  }
  return count;
}

}  // namespace

Table::Table(const Bytes& bytes, const Sought& wanted, TableOptions options)
    : options_(std::move(options)), input_(Bytes(bytes.name(), {})), layout_{{{}, ' '}} {
  try {
    choose_sheet(bytes, wanted);
    if (layout_.header_line == 0 && layout_.merit == 0 && !wanted.names.empty()) {
      if (header().size() != wanted.default_columns.size()) {
        refuse(
            "{}, line {}: the table has {} and no header; name them in order with --columns, from "
            "{}",
            name(), layout_.first_row.line(), counted(header().size(), "column", "columns"),
            list_names(wanted.names));
      }
      layout_.header = wanted.default_columns;
      layout_.notes.push_back(fmt::format(
          "warning: {} has no header, so its columns are taken as {}; --columns names them", name(),
          list_names(header())));
    }
    if (const std::size_t count = rows_above(top_of(input_, options_), layout_, options_))
      layout_.notes.push_back(fmt::format("warning: left out {} of numbers above the table in {}",
                                          counted(count, "line", "lines"), name()));
    inspect_first_rows();
  } catch (const CellError& error) {
    fail(error);
  }
}

std::vector<std::string> Table::cells_above_header() const {
  return detail::cells_above_header(input_.text(), layout_);
}

void Table::choose_sheet(const Bytes& bytes, const Sought& wanted) {
  const Sheets sheets = sheets_of(bytes, options_);
  bool found = false, has_text = false;
  for (std::size_t k = 0;
       k < std::min(sheets.size(), kMostSearchedSheets) && layout_.merit < kAmpleMerit; ++k) {
    Input input = sheets[k]();
    has_text = has_text || input.text().find_first_not_of(" \t\r\n") != std::string_view::npos;
    std::optional<Layout> layout = find_layout(input, wanted, options_);
    if (!layout || (found && layout->merit <= layout_.merit)) continue;
    found = true;
    input_ = std::move(input);
    layout_ = std::move(*layout);
  }
  if (!has_text) refuse("{} is empty", name());
  if (!found) {
    refuse("{} has no {} within the limit of {} lines; --skip passes over a longer preamble",
           name(),
           wanted.names.empty() || !options_.columns.empty()
               ? "row of numbers in the columns to read"
               : "header that names any of " + list_names(wanted.names) + ", and no row of numbers",
           kMostPreambleLines);
  }
  Notes& notes = layout_.notes;
  notes.insert(notes.begin(), input_.notes().begin(), input_.notes().end());
  if (!is_utf8(input_.text().substr(0, layout_.first_row.position())))
    notes.push_back(assumed_encoding_note(name()));
  if (sheets.size() > 1)
    notes.push_back(fmt::format("read {}, and left out {}; --sheet names another", name(),
                                counted(sheets.size() - 1, "other sheet", "other sheets")));
}

void Table::inspect_first_rows() {
  for (std::size_t column = 0; column < header().size(); ++column) {
    if (header()[column].size() <= kMostCellBytes) continue;
    layout_.header.clear();
    throw CellError{{header_line(), column},
                    fmt::format("the cell is past the limit of {} MiB", kMostCellBytes >> 20)};
  }
  has_words_.resize(header().size());
  has_numbers_.resize(header().size());
  look_ahead(layout_.first_row, 20, [&](const std::vector<Field>& row) {
    for (std::size_t i = 0; i < std::min(row.size(), header().size()); ++i) {
      if (has_numbers_[i]) continue;
      const CellKind kind = kind_of(row[i], options_);
      has_numbers_[i] = kind == CellKind::number;
      has_words_[i] = has_words_[i] || kind == CellKind::word || kind == CellKind::time;
    }
    return true;
  });
}

std::string Table::label(std::size_t column) const {
  return header()[column].empty() ? fmt::format("column {}", column + 1) : header()[column];
}

void Table::fail(const CellError& error) const {
  const auto [line, column] = error.place;
  const bool named = column < header().size() && !header()[column].empty();
  refuse("{}, line {}, column {}{}: {}", name(), line, column + 1,
         named ? fmt::format(" ({})", printable(header()[column])) : "", error.message);
}

std::optional<std::size_t> Table::find(std::string_view wanted, bool any_case) const {
  wanted = trim(wanted);
  const std::string folded = fold_case(wanted);
  for (const bool exact : {true, false}) {
    std::optional<std::size_t> found;
    for (std::size_t i = 0; i < header().size() && (exact || any_case); ++i) {
      if (exact ? header()[i] != wanted : fold_case(header()[i]) != folded) continue;
      if (found)
        refuse(
            "{}, line {}: '{}' is ambiguous, as it matches both column {} and column {}; --columns "
            "renames them",
            name(), header_line(), printable(wanted), *found + 1, i + 1);
      found = i;
    }
    if (found) return found;
  }
  return std::nullopt;
}

std::size_t Table::require(std::string_view wanted, std::string_view wanted_by) const {
  if (const auto found = find(wanted)) return *found;
  refuse("{}, line {}: there is no column '{}' for {}; the columns are {}", name(), header_line(),
         printable(wanted), wanted_by, list_names(header()));
}

}  // namespace superlin::detail
