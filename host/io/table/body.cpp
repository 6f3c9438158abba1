// Finding a table by its numbers, for a file whose header is absent, unusable or itself numbers.
#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "base/text.hpp"
#include "io/table/layout.hpp"
#include "io/table/values/unicode.hpp"
#include "io/table/values/values.hpp"

namespace superlin::detail {
namespace {

using Row = std::vector<Field>;

/// The survey ends at this many bytes or rows of one kind, once it has a few lines.
constexpr std::size_t kSurveyedBytes = 1 << 20, kFewestSurveyed = 5;

struct Line {
  RecordReader reader;
  /// `nans` counts the cells that spell NaN.
  std::size_t values = 0, width = 0, nans = 0;
};

/// The lines that are no comments and not empty, as one separator splits them.
struct Survey {
  std::vector<Line> lines;
  std::size_t values = 0;
};

Survey survey(RecordReader reader, const TableOptions& options) {
  Survey found;
  Row cells;
  const std::size_t last_line = reader.line() + kMostPreambleLines + 100,
                    last_byte = reader.position() + kSurveyedBytes;
  for (; !reader.at_end() && reader.line() <= last_line &&
         (reader.position() < last_byte || found.lines.size() < kFewestSurveyed);
       reader.skip_line()) {
    RecordReader ahead = reader;
    if (!ahead.read(cells) || used_fields(cells) == 0 ||
        (reader.at_comment() && kind_of(cells[0], options) != CellKind::missing))
      continue;
    const std::size_t values = std::ranges::count_if(
        cells, [&](const Field& cell) { return is_value(kind_of(cell, options)); });
    const std::size_t nans = std::ranges::count_if(cells, [](const Field& cell) {
      return cell.raw.size() <= 4 &&
             (lower_ascii(cell.raw) == "nan" || lower_ascii(cell.raw) == "-nan");
    });
    found.lines.push_back({reader, values, used_fields(cells), nans});
    // A number among words is a setting, and says little.
    found.values += 2 * values > used_fields(cells) ? 4 * values : values;
  }
  return found;
}

Row cells_of(RecordReader reader) {
  Row cells;
  reader.read(cells);
  return cells;
}

/// The count of values in a row that accounts for most values.
std::size_t usual_values(const std::vector<Line>& lines) {
  std::map<std::size_t, std::size_t> totals;
  for (const Line& line : lines) totals[line.values] += line.values * line.values;
  return std::ranges::max_element(totals, {}, [](const auto& total) { return total.second; })
      ->first;
}

class BodySearch {
 public:
  BodySearch(Survey found, const Sought& wanted, const TableOptions& options)
      : lines_(std::move(found.lines)),
        wanted_(wanted),
        options_(options),
        usual_(usual_values(lines_)) {
    for (std::size_t column = 0; column < options.columns.size() && !wanted.is_transposed;
         ++column) {
      const auto is_it = [&](const std::string& name) {
        return fold_case(name) == fold_case(options.columns[column]);
      };
      if (std::ranges::any_of(wanted.names, is_it)) of_numbers_.push_back(column);
    }
  }

  std::optional<Layout> run() {
    std::size_t first = 0;
    while (first < lines_.size() && !begins_rows(first)) ++first;
    if (first == lines_.size()) return std::nullopt;
    for (const std::size_t k : {first, first - 1}) {
      if (k > first || !lacks_corner(k)) continue;
      Layout layout{lines_[k].reader};
      take_header(k, layout);
      layout.header.insert(layout.header.begin(), "");
      layout.notes.push_back(
          fmt::format("line {} is a header with no corner cell", layout.header_line));
      return layout;
    }
    // Rows with missing values may come first.
    while (first > 0 && is_sparse_row(first - 1, lines_[first].width)) --first;
    Layout layout{lines_[first].reader};
    for (std::size_t k = first; k < std::min(first + 20, lines_.size()); ++k)
      layout.padded_width =
          is_row(k) ? std::max(layout.padded_width, lines_[k].width) : layout.padded_width;
    layout.header.resize(layout.padded_width);
    if (wanted_.is_transposed) {
      take_header(
          first > 0 && has_numbered_names(first - 1, layout.padded_width) ? first - 1 : first,
          layout);
    } else if (first > 0 && is_header(first - 1, layout.padded_width)) {
      // Of two lines of words, the second has the units.
      take_header(first > 1 && is_header(first - 2, layout.padded_width) &&
                          lines_[first - 2].values == 0 && layout.padded_width > 1
                      ? first - 2
                      : first - 1,
                  layout);
      layout.first_row = lines_[first].reader;
    }
    return layout;
  }

 private:
  [[nodiscard]] bool is_row(std::size_t k) const {
    if (of_numbers_.empty())
      return 2 * lines_[k].values > usual_ &&
             (!wanted_.names.empty() || lines_[k].values + lines_[k].nans == lines_[k].width);
    const Row cells = cells_of(lines_[k].reader);
    return std::ranges::all_of(of_numbers_, [&](std::size_t column) {
      return column < cells.size() && is_value(kind_of(cells[column], options_));
    });
  }

  /// A lone line of numbers before words belongs to the preamble, unless nothing better follows.
  [[nodiscard]] bool begins_rows(std::size_t k) const {
    if (!is_row(k)) return false;
    const auto has_word = [&](std::size_t next) {
      return !is_row(next) && !is_sparse_row(next, lines_[k].width);
    };
    if (k + 1 == lines_.size() || !has_word(k + 1)) return true;
    for (std::size_t later = k + 2; later < lines_.size(); ++later) {
      if (is_row(later)) return false;
    }
    return true;
  }

  /// It begins as a row does, and lacks some values.
  [[nodiscard]] bool is_sparse_row(std::size_t k, std::size_t width) const {
    const Row cells = cells_of(lines_[k].reader);
    const std::size_t lead = of_numbers_.empty() ? 0 : of_numbers_[0];
    const bool is_all_nan = wanted_.names.empty() && lines_[k].nans == width;
    return (lines_[k].values > 0 || is_all_nan) && cells.size() >= width && lead < cells.size() &&
           !wanted_.is_transposed &&
           (is_value(kind_of(cells[lead], options_)) ||
            std::ranges::none_of(cells, [&](const Field& cell) {
              return kind_of(cell, options_) == CellKind::word;
            }));
  }

  /// R's write.table leaves out the cell above the rows' names.
  [[nodiscard]] bool lacks_corner(std::size_t k) const {
    const auto& [reader, values, width, nans] = lines_[k];
    const bool has_names = values == 0 && (!wanted_.is_transposed || has_numbered_names(k, width));
    if (wanted_.names.empty() || width < 3 || (values < width && !has_names)) return false;
    bool has_full_row = false;
    for (std::size_t row = k + 1; row < std::min(k + 20, lines_.size()) && is_row(row); ++row) {
      const Row cells = cells_of(lines_[row].reader);
      if (cells.size() != cells_of(reader).size() + 1 || lines_[row].width > width + 1)
        return false;
      has_full_row = has_full_row || is_value(kind_of(cells[width], options_));
    }
    return has_full_row;
  }

  [[nodiscard]] bool is_header(std::size_t k, std::size_t width) const {
    return lines_[k].width == width && lines_[k].values < width;
  }

  /// As "t=0" and "5 nm" are.
  [[nodiscard]] bool has_numbered_names(std::size_t k, std::size_t width) const {
    const Row cells = cells_of(lines_[k].reader);
    return lines_[k].width == width &&
           2 * std::ranges::count_if(cells, [](const Field& cell) {
             return cell.raw.find_first_of("0123456789") != cell.raw.npos;
           }) > std::ssize(cells);
  }

  void take_header(std::size_t k, Layout& layout) const {
    layout.first_row = lines_[k].reader;
    layout.header_line = layout.first_row.line();
    layout.header_text = layout.first_row.peek_line();
    Row cells;
    layout.first_row.read(cells);
    layout.header.clear();
    for (std::size_t column = 0; column < used_fields(cells); ++column)
      layout.header.push_back(cells[column].text());
    layout.padded_width = cells.size();
  }

  std::vector<Line> lines_;
  const Sought& wanted_;
  const TableOptions& options_;
  std::size_t usual_;
  /// The columns that --columns gives a wanted name.
  std::vector<std::size_t> of_numbers_;
};

}  // namespace

std::optional<Layout> find_by_numbers(const Input& input, const RecordReader& top,
                                      const Sought& wanted, const TableOptions& options) {
  Survey best;
  for (const char separator : input.separators()) {
    Survey found = survey(top.with(separator), options);
    if (found.values >= best.values) best = std::move(found);
  }
  if (best.values == 0) return std::nullopt;
  return BodySearch(std::move(best), wanted, options).run();
}

}  // namespace superlin::detail
