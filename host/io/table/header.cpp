// Finding the header by its names: each line is tried with each separator, and the best wins.
#include <fmt/format.h>

#include <algorithm>
#include <unordered_set>

#include "base/text.hpp"
#include "io/table/layout.hpp"
#include "io/table/values/unicode.hpp"
#include "io/table/values/values.hpp"

namespace superlin::detail {
namespace {

using Row = std::vector<Field>;

/// Rows of values that make a header certain, and lines of units that may come before them.
constexpr std::size_t kConvincingRows = 5, kUnitRows = 3;
/// After a header with rows below it, a better one is looked for this far.
constexpr std::size_t kFurtherLines = 200, kFurtherBytes = 1 << 20;

/// Compared in order.
struct Score {
  std::size_t rows_of_values = 0;
  bool widths_agree = false, has_response = false;
  std::size_t names = 0, whole_names = 0;
  bool is_no_comment = false, has_several_columns = false, has_one_separator = false,
       rows_follow_at_once = false;
  std::size_t separator = 0;
  auto operator<=>(const Score&) const = default;  // NOLINT(modernize-use-nullptr): falsely
};

Field joined(const Field& first, const Field& last) {
  return {{first.raw.begin(), last.raw.end()}, false};
}

/// Between blanks, "t (s)" and "t / s" are one name each; or names are set apart by wider gaps.
Row join_words(const Row& words, bool by_gaps) {
  Row names;
  for (const Field& word : words) {
    bool belongs = false;
    if (!names.empty() && !names.back().quoted && !word.quoted) {
      const std::string_view before = names.back().raw;
      const auto count = [&](const char* any) {
        return std::ranges::count_if(before, [&](char c) { return c == any[0] || c == any[1]; });
      };
      belongs = by_gaps ? word.raw.begin() - before.end() == 1 && *before.end() == ' '
                        : word.raw.find_first_of("([/") == 0 || before.ends_with('/') ||
                              count("([") > count(")]");
    }
    if (belongs) {
      names.back() = joined(names.back(), word);
    } else {
      names.push_back(word);
    }
  }
  return names;
}

/// R and pandas write a name before each row, and none above them.
bool have_row_names(const std::vector<Row>& rows, std::size_t width, char separator,
                    const TableOptions& options) {
  bool are_words = true, count_up = true, has_point = false;
  const double first = parse_number(rows[0][0].raw).value;
  for (std::size_t k = 0; k < rows.size(); ++k) {
    const Row& row = rows[k];
    if (row.size() != width + 1) return false;
    are_words = are_words && (row[0].quoted || kind_of(row[0], options) == CellKind::word);
    count_up = count_up && parse_number(row[0].raw).value == first + static_cast<double>(k);
    has_point = has_point || std::ranges::any_of(row, [](const Field& field) {
                  return field.raw.find('.') != field.raw.npos;
                });
  }
  // Beside commas, the extra cell may be the digits after a decimal comma.
  return used_fields(rows[0]) > width && (separator != ',' || has_point || rows[0][0].quoted) &&
         (are_words || (count_up && (first == 0 || first == 1) && rows.size() > 1));
}

class HeaderSearch {
 public:
  HeaderSearch(const Input& input, const Sought& wanted, const TableOptions& options)
      : input_(input), options_(options), response_(fold_case(wanted.response)) {
    for (const std::string& name : wanted.names) names_.insert(fold_case(trim(name)));
    for (const std::string& name : wanted.ids) ids_.insert(fold_case(trim(name)));
  }

  std::optional<Layout> run(RecordReader lines) {
    for (const std::size_t end = lines.line() + kMostPreambleLines;
         !lines.at_end() && lines.line() <= end; lines.skip_line()) {
      if (best_ && score_.rows_of_values > 0 &&
          (lines.line() > best_->header_line + kFurtherLines ||
           lines.position() > best_->first_row.position() + kFurtherBytes))
        break;
      if (lines.position() > kMostLineBytes) break;
      for (const char separator : input_.separators()) {
        try_line(lines.with(separator), false);
        if (lines.at_comment()) try_line(lines.with(separator), true);
      }
    }
    return best_;
  }

 private:
  /// The wanted name that a cell has, or nothing.
  [[nodiscard]] std::string name_in(const Field& field, bool& is_whole) const {
    std::string name = field.raw.size() < 1000 ? fold_case(field.text()) : "";
    is_whole = names_.contains(name) || ids_.contains(name);
    if (!is_whole) name = std::string(without_unit(name));
    return is_whole || names_.contains(name) ? name : "";
  }

  void try_line(const RecordReader& line, bool commented) {
    RecordReader after = line;
    if (commented) after.enter_comment();
    Row cells;
    bool is_whole = false;
    if (!after.read(cells) || std::ranges::all_of(cells, [&](const Field& cell) {
          return name_in(cell, is_whole).empty();
        }))
      return;
    // "#,x,y" is a header with a column named "#"; "# x y" is one behind a comment mark.
    if (!commented && line.at_comment() && (line.separator() == ' ' || cells[0].raw.size() > 1))
      return;
    for (const char separator : input_.separators()) {
      if (separator == line.separator() || used_fields(cells) > 1)
        judge(line, commented, cells, after.with(separator));
    }
  }

  [[nodiscard]] static std::vector<Row> rows_below(const RecordReader& reader) {
    std::vector<Row> rows;
    look_ahead(reader, kConvincingRows + kUnitRows,
               [&](const Row& row) { return rows.push_back(row), true; });
    return rows;
  }

  /// Without the lines of units at their top.
  [[nodiscard]] std::vector<Row> from_first_value(std::vector<Row> rows) const {
    const auto has_value = [&](const Row& row) {
      return std::ranges::any_of(
          row, [&](const Field& field) { return is_value(kind_of(field, options_)); });
    };
    rows.erase(rows.begin(), std::ranges::find_if(rows, has_value));
    rows.erase(std::ranges::find_if_not(rows, has_value), rows.end());
    return rows;
  }

  /// Where the header and the rows differ in width, it may be how one of them was written.
  void reconcile(Row& cells, bool has_words_apart, Layout& layout) const {
    std::vector<Row> rows = from_first_value(rows_below(layout.first_row));
    if (rows.empty()) return;
    const char separator = layout.first_row.separator();
    if (RecordReader joining = layout.first_row;
        separator == ' ' && rows[0].size() != cells.size()) {
      joining.join_times();
      const std::vector<Row> fewer = from_first_value(rows_below(joining));
      const bool has_clock = std::ranges::any_of(
          rows[0], [](const Field& field) { return field.raw.find(':') != field.raw.npos; });
      if (has_clock && !fewer.empty()) rows = fewer, layout.first_row = joining;
    }
    for (const bool by_gaps : {false, true}) {
      if (!has_words_apart) break;
      // Units in brackets are never columns, even where the count would allow it.
      const Row names = join_words(cells, by_gaps);
      if (names.size() == rows[0].size() ||
          (!by_gaps && cells.size() > rows[0].size() && names.size() + 1 >= rows[0].size()))
        cells = names;
    }
    if (have_row_names(rows, cells.size(), separator, options_)) {
      cells.insert(cells.begin(), Field{});
      layout.notes.push_back(fmt::format(
          "{}: each row has one cell more than the header, so the first is taken as the row's name",
          input_.name()));
    }
  }

  void judge(const RecordReader& line, bool commented, Row cells, const RecordReader& after) {
    Layout layout{after, {}, line.line(), line.peek_line()};
    reconcile(cells, line.separator() == ' ', layout);
    Score score{.is_no_comment = !commented,
                .has_several_columns = used_fields(cells) > 1,
                .has_one_separator = line.separator() == after.separator(),
                .separator = input_.separators().find(after.separator())};
    std::unordered_set<std::string> found;
    std::vector<std::size_t> of_numbers;
    for (std::size_t column = 0; column < cells.size(); ++column) {
      bool is_whole = false;
      const std::string name = name_in(cells[column], is_whole);
      if (name.empty() || !found.insert(name).second) continue;
      if (names_.contains(name)) of_numbers.push_back(column);
      score.whole_names += is_whole ? 1 : 0;
    }
    score.names = found.size();
    score.has_response = found.contains(response_);
    count_rows(rows_below(layout.first_row), cells, of_numbers, after.separator(), score);
    if (found.empty() || (!score.has_one_separator && !score.widths_agree) ||
        (best_ && score <= score_))
      return;
    for (std::size_t column = 0; column < used_fields(cells); ++column)
      layout.header.push_back(cells[column].text());
    layout.padded_width = cells.size();
    layout.merit = score.names + (std::ranges::any_of(found, is_axis_name) ? 1000 : 0) +
                   (score.has_response && score.names > 1 ? 2000 : 0) +
                   (score.rows_of_values > 0 ? 4000 : 0);
    score_ = score;
    best_ = std::move(layout);
  }

  void count_rows(const std::vector<Row>& rows, const Row& cells,
                  const std::vector<std::size_t>& of_numbers, char separator, Score& score) const {
    for (std::size_t k = 0; k < rows.size() && score.rows_of_values < kConvincingRows; ++k) {
      const Row& row = rows[k];
      const auto has = [&](auto is_wanted) {
        return std::ranges::any_of(of_numbers, [&](std::size_t column) {
          return column < row.size() && is_wanted(kind_of(row[column], options_));
        });
      };
      const bool is_wide_enough =
          row.size() >= used_fields(cells) || (row.size() > 1 && separator != ' ');
      if (is_wide_enough && has(is_value)) {
        if (score.rows_of_values++ > 0) continue;
        score.rows_follow_at_once = k == 0;
        const bool is_strict = separator == ' ' || !score.has_one_separator;
        score.widths_agree =
            is_strict ? row.size() == used_fields(cells) : used_fields(row) <= cells.size();
      } else if (score.rows_of_values > 0
                     ? has([](CellKind kind) { return kind == CellKind::word; })
                     : k >= kUnitRows) {
        break;
      }
    }
  }

  const Input& input_;
  const TableOptions& options_;
  std::unordered_set<std::string> names_, ids_;
  std::string response_;
  std::optional<Layout> best_;
  Score score_;
};

}  // namespace

std::optional<Layout> find_by_names(const Input& input, const RecordReader& top,
                                    const Sought& wanted, const TableOptions& options) {
  return HeaderSearch(input, wanted, options).run(top);
}

std::string_view without_unit(std::string_view name) {
  return trim(name.substr(0, name.find_first_of("([/", 1)));
}

bool is_axis_name(std::string_view name) {
  const std::string lower = lower_ascii(name);
  return lower == "t" || lower == "x" || lower == "time";
}

void look_ahead(RecordReader reader, std::size_t records,
                const std::function<bool(const Row&)>& visit) {
  Row fields;
  for (std::size_t lines = 0; records > 0 && lines < kFurtherLines && !reader.at_end(); ++lines) {
    if (reader.at_comment() || !reader.read(fields)) {
      reader.skip_line();
    } else if (used_fields(fields) > 0) {
      records = visit(fields) ? records - 1 : 0;
    }
  }
}

}  // namespace superlin::detail
