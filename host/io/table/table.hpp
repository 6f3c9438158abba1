// The one reader of tables: data, starts, bounds and weights.
#pragma once

#include <cstdint>
#include <optional>

#include "io/table/layout.hpp"

namespace superlin::detail {

/// A column's distinct ids in order of first appearance, and each row's index into them.
struct IdColumn {
  std::vector<std::string> ids;
  std::vector<std::uint32_t> groups;
};

/// Rows that follow a header of their own, or a title.
struct RowBlock {
  std::size_t first_row = 0;
  std::string title;
};

struct TableData {
  /// As asked for; NaN where a value is missing.
  std::vector<std::vector<double>> columns;
  std::vector<IdColumn> keys;
  std::vector<RowBlock> blocks;
  /// The rows that come after an empty line or a comment.
  std::vector<std::size_t> gaps;
  std::optional<double> date_origin;
  Notes notes;
};

struct TableRequest {
  std::vector<std::size_t> columns{};
  std::vector<std::size_t> ids{};
  /// The first so many of `columns` are predictors: a line with a word there is no row.
  std::size_t predictors = 0;
  bool allow_missing = true;
  /// A column whose values must be above zero.
  std::optional<std::size_t> positive{};
  /// Columns that are taken for text. One that turns out to have many numbers is an error.
  std::vector<std::size_t> watched{};
  /// False reads every row the general way, which is the oracle for the fast one.
  bool allow_plain = true;
};

class Table {
 public:
  /// Of a workbook's sheets, it takes the first that has most of what is wanted.
  Table(const Bytes& bytes, const Sought& wanted, TableOptions options = {});

  [[nodiscard]] const std::string& name() const { return input_.name(); }
  [[nodiscard]] const std::vector<std::string>& header() const { return layout_.header; }
  [[nodiscard]] std::size_t header_line() const { return layout_.header_line; }
  /// Where samples may have their names.
  [[nodiscard]] std::vector<std::string> cells_above_header() const;
  /// The column of exactly this name or, failing that, of this name in another case.
  [[nodiscard]] std::optional<std::size_t> find(std::string_view name, bool any_case = true) const;
  /// Like find(), but a missing column is an error that says who wanted it.
  [[nodiscard]] std::size_t require(std::string_view name, std::string_view wanted_by) const;
  /// Whether the first rows have words or times, and no number, in this column.
  [[nodiscard]] bool is_text(std::size_t column) const {
    return has_words_[column] && !has_numbers(column);
  }
  [[nodiscard]] bool has_numbers(std::size_t column) const { return has_numbers_[column]; }
  /// The column's name, or its number where it has none.
  [[nodiscard]] std::string label(std::size_t column) const;

  [[nodiscard]] TableData read(const TableRequest& request) const;
  [[noreturn]] void fail(const CellError& error) const;

 private:
  class Scanner;

  void choose_sheet(const Bytes& bytes, const Sought& wanted);
  void inspect_first_rows();

  TableOptions options_;
  Input input_;
  Layout layout_;
  std::vector<bool> has_words_, has_numbers_;
};

}  // namespace superlin::detail
