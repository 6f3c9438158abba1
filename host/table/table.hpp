// The one reader of tables: data, starts and weights.
#pragma once

#include <cstdint>
#include <optional>

#include "table/source/input.hpp"
#include "table/values/number.hpp"
#include "table/records.hpp"

namespace superlin::detail {

struct TableData {
  /// As asked for; NaN where a value is missing.
  std::vector<std::vector<double>> columns;
  /// The distinct ids in order of first appearance, and each row's index into them.
  std::vector<std::string> ids;
  std::vector<std::uint32_t> groups;
};

struct TableRequest {
  std::vector<std::size_t> columns{};
  std::optional<std::size_t> id{};
  bool allow_missing = true;
  /// A column whose values must be above zero.
  std::optional<std::size_t> positive{};
  /// False reads every row the general way, which is the oracle for the fast one.
  bool allow_plain = true;
};

class Table {
 public:
  /// The header is the line that has most of the `expected` names, which also settles the
  /// separator. With none expected, the table is a bare matrix, and any header is skipped.
  Table(Input input, const std::vector<std::string>& expected, Decimal decimal = Decimal::detect);

  [[nodiscard]] const std::string& name() const { return input_.name(); }
  [[nodiscard]] const std::vector<std::string>& header() const { return header_; }
  /// The column of exactly this name or, failing that, of this name in another case.
  [[nodiscard]] std::optional<std::size_t> find(std::string_view name, bool any_case = true) const;
  /// Like find(), but a missing column is an error that says who wanted it.
  [[nodiscard]] std::size_t require(std::string_view name, std::string_view wanted_by) const;
  /// Whether the first rows have words and no number in this column.
  [[nodiscard]] bool is_text(std::size_t column) const { return text_only_[column]; }

  [[nodiscard]] TableData read(const TableRequest& request) const;

 private:
  class Scanner;

  Input input_;
  Decimal decimal_;
  RecordReader first_row_;
  std::size_t header_line_ = 0;
  std::vector<std::string> header_;
  std::vector<bool> text_only_;
};

}  // namespace superlin::detail
