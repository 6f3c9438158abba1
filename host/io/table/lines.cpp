#include "io/table/lines.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "base/text.hpp"

namespace superlin::detail {
namespace {

std::string_view stripped(std::string_view text, std::string_view before, std::string_view after) {
  while (text.starts_with("\uFEFF")) text.remove_prefix(3);
  text.remove_prefix(std::min(text.find_first_not_of(before), text.size()));
  return text.substr(0, text.find_last_not_of(after) + 1);
}

bool names_a_total(const Field& field) {
  constexpr std::string_view kWords[] = {
      "mean",  "average", "avg", "sum", "total", "totals", "grand total", "median",  "std",
      "stdev", "std dev", "sd",  "sem", "min",   "max",    "minimum",     "maximum", "count"};
  return field.raw.size() < 20 &&
         std::ranges::count(kWords, lower_ascii(stripped(field.raw, " ", ": "))) > 0;
}

/// The line that ends just before `end`, which moves to its beginning.
std::string_view line_before(std::string_view text, std::size_t& end) {
  const std::string_view before = text.substr(0, text.substr(0, end).find_last_not_of("\r\n") + 1);
  end = before.find_last_of("\r\n") + 1;
  return before.substr(end);
}

}  // namespace

std::string title_in(std::string_view line) {
  return printable(to_utf8(stripped(line.substr(0, 200), " \t#%/\"[-=*_,;|:", " \t\"]-=*_,;|:")));
}

LineReader::LineReader(std::string_view text, const Layout& layout, const TableRequest& request,
                       const TableOptions& options)
    : text_(text), layout_(layout), request_(request), options_(options) {
  for (const std::size_t column : request.columns) needed_ = std::max(needed_, column + 1);
  for (const std::size_t column : request.ids) needed_ = std::max(needed_, column + 1);
  if (layout.first_row.separator() == ' ') needed_ = layout.header.size();
  end_of_rows_ = find_totals();
}

/// In a column that is read, a label such as "Mean" shows itself. This looks in one that is not.
std::size_t LineReader::find_totals() const {
  constexpr int kMostFooterLines = 30;
  const auto is_total = [&](RecordReader reader) {
    std::vector<Field> fields;
    return reader.read(fields) && !fields.empty() && names_a_total(fields[0]);
  };
  std::size_t found = text_.size(), end = text_.size();
  const bool among_ids = std::ranges::count(request_.ids, 0) > 0;
  if (std::ranges::count(request_.columns, 0) > 0 || (among_ids && request_.predictors == 0) ||
      is_total(layout_.first_row))
    return found;
  std::vector<Field> fields;
  std::string_view below;
  for (int lines = 0; lines < kMostFooterLines && end > layout_.first_row.position(); ++lines) {
    RecordReader reader(line_before(text_, end), layout_.first_row.separator());
    if (is_total(reader)) {
      // An id that has several rows is a curve, whatever its name.
      reader.read(fields);
      if (among_ids && std::exchange(below, fields[0].raw) == fields[0].raw) return text_.size();
      found = end;
    } else if (reader.read(fields) && kind_of_cells(fields) == LineKind::row) {
      break;
    }
  }
  return found;
}

CellKind LineReader::kind_at(const std::vector<Field>& fields, std::size_t column) const {
  return column < fields.size() ? kind_of(fields[column], options_) : CellKind::missing;
}

LineKind LineReader::kind_of_cells(const std::vector<Field>& fields) const {
  const std::size_t used = used_fields(fields);
  const auto is_blank = [&](std::size_t column) {
    return column >= used || fields[column].raw.empty();
  };
  const bool is_full = fields.size() >= needed_;
  // Settings may run on beside the data. In a table without predictors, a blank row has a meaning.
  if (used == 0 || (request_.predictors > 0 && std::ranges::all_of(request_.columns, is_blank) &&
                    std::ranges::all_of(request_.ids, is_blank) && is_full))
    return LineKind::empty;
  bool has_value = false, has_word = false;
  const Field* leading_word = nullptr;
  for (std::size_t k = 0; k < request_.columns.size() && (k < request_.predictors || !has_value);
       ++k) {
    const CellKind kind = kind_at(fields, request_.columns[k]);
    has_value = has_value || is_value(kind);
    has_word = has_word || kind == CellKind::word;
    if (kind == CellKind::word && k < request_.predictors)
      leading_word = &fields[request_.columns[k]];
  }
  const bool lacks_id = std::ranges::any_of(request_.ids, is_blank) && request_.predictors > 0 &&
                        (is_blank(request_.columns[0]) || !has_value);
  if (leading_word == nullptr && !lacks_id && (has_value || (!has_word && is_full)))
    return LineKind::row;
  // A number with a slip in it, beside good ones, is an error and no label.
  const bool has_id = !request_.ids.empty() && std::ranges::none_of(request_.ids, is_blank);
  const std::size_t digit =
      leading_word != nullptr ? leading_word->raw.find_first_of("0123456789<>") : 0;
  const bool is_slip = leading_word != nullptr && has_value && used > 1 &&
                       (digit == 0 || (has_id && digit != std::string_view::npos) ||
                        leading_word->raw == kUncomputed) &&
                       !leading_word->raw.starts_with("1/");
  if (is_slip) return LineKind::row;
  const bool is_rule = std::ranges::all_of(fields, [](const Field& field) {
    return field.raw.find_first_not_of("-=_*:+") == field.raw.npos;
  });
  const bool is_one_cell = layout_.first_row.separator() == ' '
                               ? used != layout_.header.size() || !has_value
                               : used == 1;
  return is_rule || (is_one_cell && layout_.header.size() > 1 &&
                     (!is_all_words(fields) || used != layout_.header.size()) &&
                     !(has_value && used == layout_.header.size()))
             ? LineKind::title
             : LineKind::stray;
}

/// A whole row whose first cell is "#N/A", or an id such as "#12", is no comment.
LineKind LineReader::kind_of_comment(const RecordReader& reader, std::vector<Field>& fields) const {
  const auto is_whole_row = [&](RecordReader line) {
    return line.read(fields) && fields.size() >= needed_ &&
           std::ranges::none_of(request_.columns, [&](std::size_t column) {
             return kind_at(fields, column) == CellKind::word;
           });
  };
  if (is_whole_row(reader) && fields[0].raw.size() > 1 && fields[0].raw[1] != ' ') {
    if (std::ranges::count(request_.ids, 0) > 0 || kind_at(fields, 0) != CellKind::word)
      return LineKind::row;
    throw CellError{
        {reader.line(), 0},
        fmt::format(
            "'{}' may begin a comment or a row: put a space after the mark, or quote the cell",
            fields[0].shown())};
  }
  RecordReader inside = reader;
  inside.enter_comment();
  return is_whole_row(inside) && std::ranges::any_of(request_.columns,
                                                     [&](std::size_t column) {
                                                       return is_value(kind_at(fields, column));
                                                     })
             ? LineKind::commented_row
             : LineKind::comment;
}

LineKind LineReader::read(RecordReader& reader, std::vector<Field>& fields) const {
  const auto bare = [](std::string_view line) { return stripped(line, " #%/", " \t,;"); };
  LineKind kind = LineKind::row;
  if (layout_.header_line > 0 && bare(reader.peek_line()) == bare(layout_.header_text)) {
    kind = LineKind::header;
  } else if (reader.at_comment()) {
    kind = kind_of_comment(reader, fields);
  }
  if (RecordReader ahead = reader; kind == LineKind::row && ahead.read(fields)) {
    kind = kind_of_cells(fields);
    if (kind == LineKind::stray && is_header_but_for_one(fields)) kind = LineKind::header;
    if (kind == LineKind::row && reader.position() >= end_of_rows_) kind = LineKind::stray;
    reader = ahead;
    return kind;
  }
  // A row that is cut short inside a quote must not pass for a footer.
  if (kind == LineKind::row && fields.size() > 1) {
    throw CellError{
        {reader.line(), fields.size() - 1},
        fmt::format("a quote is not closed within the limit of {} MiB, or has text after it",
                    kMostCellBytes >> 20)};
  }
  reader.skip_line();
  return kind == LineKind::row ? LineKind::stray : kind;
}

bool LineReader::has_harmless_extras(const std::vector<Field>& fields) const {
  const Field& first = fields[layout_.header.size()];
  const char separator = layout_.first_row.separator();
  return fields.size() <= layout_.padded_width || first.raw.empty() || first.raw.starts_with('#') ||
         (separator != ',' && separator != ' ' && kind_of(first, options_) == CellKind::word);
}

bool LineReader::is_all_words(const std::vector<Field>& fields) const {
  return used_fields(fields) > 1 &&
         std::all_of(fields.begin(), fields.begin() + static_cast<long>(used_fields(fields)),
                     [&](const Field& field) {
                       return field.raw.empty() || kind_of(field, options_) == CellKind::word;
                     });
}

// A plate reader names a channel in one heading, as in "T OD:600" and "T OD:700".
bool LineReader::is_header_but_for_one(const std::vector<Field>& fields) const {
  constexpr std::size_t kLeastCommonLetters = 2;
  const std::vector<std::string>& header = layout_.header;
  if (header.size() < 3 || used_fields(fields) != header.size() || request_.predictors == 0)
    return false;
  std::size_t differing = 0;
  for (std::size_t column = 0; column < header.size(); ++column) {
    const std::string name = fields[column].text();
    if (name == header[column]) continue;
    const bool is_kin =
        name.substr(0, kLeastCommonLetters) == header[column].substr(0, kLeastCommonLetters) &&
        std::ranges::count(std::span(request_.columns).first(request_.predictors), column) == 0;
    differing += is_kin ? 1 : 2;
  }
  return differing == 1;
}

bool LineReader::begins_other_table(const std::vector<Field>& fields, RecordReader below,
                                    bool is_headed) const {
  if (request_.predictors == 0 || used_fields(fields) < 2) return false;
  const std::size_t first = request_.columns[0], width = used_fields(fields);
  if (!is_all_words(fields)) return is_headed && first < fields.size() && fields[first].raw.empty();
  std::vector<Field> next;
  return (is_headed ||
          (width != layout_.header.size() && below.read(next) && used_fields(next) == width)) &&
         std::ranges::none_of(
             fields, [&](const Field& field) { return field.text() == layout_.header[first]; });
}

bool LineReader::is_setting(const std::vector<Field>& fields, RecordReader below) const {
  std::vector<Field> next;
  if (needed_ < 3 || used_fields(fields) != 2 || kind_at(fields, 0) != CellKind::word) return false;
  return !below.read(next) || used_fields(next) == 0 || is_all_words(next) ||
         (used_fields(next) < needed_ && next[0].raw != fields[0].raw);
}

std::vector<std::string> cells_above_header(std::string_view text, const Layout& layout) {
  if (layout.header_line == 0) return {};
  auto end = static_cast<std::size_t>(layout.header_text.data() - text.data());
  std::vector<Field> fields;
  RecordReader(line_before(text, end), layout.first_row.separator()).read(fields);
  std::vector<std::string> cells;
  for (const Field& field : fields) cells.push_back(field.text());
  return cells;
}

std::string LineReader::title_above_header() const {
  if (layout_.header_line == 0) return {};
  auto end = static_cast<std::size_t>(layout_.header_text.data() - text_.data());
  return title_in(line_before(text_, end));
}

}  // namespace superlin::detail
