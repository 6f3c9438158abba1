// Telling a table's rows from the other lines among them.
#pragma once

#include "io/table/table.hpp"
#include "io/table/values/values.hpp"

namespace superlin::detail {

/// A title has one cell of words. A stray is any other line that is no row, as units and totals
/// are.
enum class LineKind { row, empty, comment, commented_row, header, title, stray };

class LineReader {
 public:
  LineReader(std::string_view text, const Layout& layout, const TableRequest& request,
             const TableOptions& options);

  /// Moves past the next line. `fields` has its cells if it is a row.
  LineKind read(RecordReader& reader, std::vector<Field>& fields) const;
  /// Where lines of means and totals begin, or the text's size.
  [[nodiscard]] std::size_t end_of_rows() const { return end_of_rows_; }
  [[nodiscard]] std::size_t needed_cells() const { return needed_; }
  /// Whether the cells past the header are a remark or settings, and no sign of a shift.
  [[nodiscard]] bool has_harmless_extras(const std::vector<Field>& fields) const;
  [[nodiscard]] bool is_all_words(const std::vector<Field>& fields) const;
  [[nodiscard]] std::string title_above_header() const;
  /// Whether these cells begin a table of another kind: a header without the first predictor, or a
  /// row without a value of it. Unless a title or settings are above, its width must show that too.
  [[nodiscard]] bool begins_other_table(const std::vector<Field>& fields, RecordReader below,
                                        bool is_headed) const;
  /// As "Gain,100" is, which would pass for an id and its predictor.
  [[nodiscard]] bool is_setting(const std::vector<Field>& fields, RecordReader below) const;

 private:
  [[nodiscard]] CellKind kind_at(const std::vector<Field>& fields, std::size_t column) const;
  [[nodiscard]] LineKind kind_of_cells(const std::vector<Field>& fields) const;
  [[nodiscard]] LineKind kind_of_comment(const RecordReader& reader,
                                         std::vector<Field>& fields) const;
  [[nodiscard]] bool is_header_but_for_one(const std::vector<Field>& fields) const;
  [[nodiscard]] std::size_t find_totals() const;

  std::string_view text_;
  const Layout& layout_;
  const TableRequest& request_;
  const TableOptions& options_;
  std::size_t needed_ = 0, end_of_rows_;
};

/// The cells of the line above the header.
std::vector<std::string> cells_above_header(std::string_view text, const Layout& layout);
/// A line without its comment marks, quotes, rules and separators.
std::string title_in(std::string_view line);

}  // namespace superlin::detail
