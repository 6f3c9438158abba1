// Reading a table's rows. Whatever could be misread is an error with its line and column.
#include <algorithm>
#include <cmath>
#include <utility>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "table/id_index.hpp"
#include "table/plain_row.hpp"
#include "table/table.hpp"

namespace superlin::detail {

class Table::Scanner {
 public:
  Scanner(const Table& table, const TableRequest& request)
      : table_(table),
        request_(request),
        reader_(table.first_row_),
        plain_(table.input_.text(), reader_.separator(), table.header_.size(), request) {
    data_.columns.resize(request.columns.size());
    for (const std::size_t column : request.columns) needed_ = std::max(needed_, column + 1);
    if (request.id) needed_ = std::max(needed_, *request.id + 1);
    // Without separators to hold its place, an empty cell would shift the others.
    if (reader_.separator() == ' ') needed_ = table.header_.size();
  }

  TableData run() {
    constexpr std::size_t kReleaseEvery = 8 << 20;
    std::size_t released = 0;
    bool reserved = false;
    while (!reader_.at_end()) {
      if (!request_.allow_plain || !read_plain_rows()) read_record();
      if (rows_ >= kRowsAtOnce && !std::exchange(reserved, true)) reserve();
      if (reader_.position() - released > kReleaseEvery)
        table_.input_.release(released = reader_.position());
    }
    if (rows_ == 0)
      refuse("{} has a header, on line {}, but no rows", table_.name(), table_.header_line_);
    check_decimal_marks();
    data_.ids = ids_.take_ids();
    return std::move(data_);
  }

 private:
  static constexpr std::size_t kRowsAtOnce = 1000;

  struct Sighting {
    std::size_t line = 0, column = 0;
    std::string text;
  };

  [[noreturn]] [[gnu::cold]] void fail(std::size_t column, const std::string& message) const {
    const bool named = column < table_.header_.size() && !table_.header_[column].empty();
    refuse("{}, line {}, column {}{}: {}", table_.name(), line_, column + 1,
           named ? fmt::format(" ({})", printable(table_.header_[column])) : "", message);
  }

  [[nodiscard]] std::string shown(std::size_t column) const {
    return printable(fields_[column].text().substr(0, 40));
  }

  /// A whole row whose first cell is "#N/A", or an id such as "#12", is no comment.
  bool comment_is_data() {
    RecordReader ahead = reader_;
    if (!ahead.read(fields_) || fields_.size() < needed_ || fields_[0].raw.size() < 2 ||
        fields_[0].raw[1] == ' ')
      return false;
    const auto readable = [&](std::size_t column) {
      return parse_number(fields_[column].raw).kind != ParsedNumber::unreadable;
    };
    if (!std::ranges::all_of(request_.columns, readable)) return false;
    if (request_.id == 0U || readable(0)) return true;
    fail(0, fmt::format(
                "'{}' may begin a comment or a row: put a space after the mark, or quote the cell",
                shown(0)));
  }

  /// Growing by copies would touch twice the memory. What is reserved and never used costs none.
  void reserve() {
    const std::size_t expected =
        rows_ * (table_.input_.text().size() / reader_.position() + 1) * 9 / 8;
    for (std::vector<double>& column : data_.columns) reserve_large(column, expected);
    if (request_.id) reserve_large(data_.groups, expected);
  }

  /// False where the next row is not plain.
  bool read_plain_rows() {
    std::size_t position = reader_.position(), rows = 0;
    for (std::size_t next = 0; rows < kRowsAtOnce && (next = plain_.read(position)) > 0; ++rows) {
      position = next;
      const double* value = plain_.values().data();
      for (std::vector<double>& column : data_.columns) column.push_back(*value++);
      if (request_.id) add_id(plain_.id());
    }
    reader_.skip_to(position, rows);
    rows_ += rows;
    return rows > 0;
  }

  void read_record() {
    line_ = reader_.line();
    if (reader_.at_comment() && !comment_is_data()) {
      reader_.skip_line();
      return;
    }
    if (!reader_.read(fields_))
      fail(fields_.size() - 1, "a quote is not closed, or has text after it");
    if (used_fields(fields_) > 0) add_row();
  }

  void add_row() {
    const std::size_t width = table_.header_.size();
    if (fields_.size() > width && used_fields(fields_) > width) {
      fail(width,
           fmt::format("the row has {} cells and the header {}{}", used_fields(fields_), width,
                       reader_.separator() == ','
                           ? "; beside comma separators, a decimal comma needs quotes"
                           : ""));
    }
    if (fields_.size() < needed_)
      fail(fields_.size(),
           fmt::format("the row ends after {} of {} cells; write NA for a missing value",
                       fields_.size(), width));
    for (std::size_t k = 0; k < request_.columns.size(); ++k)
      data_.columns[k].push_back(number(request_.columns[k]));
    ++rows_;
    if (!request_.id) return;
    if (fields_[*request_.id].raw.empty()) fail(*request_.id, "the row has no id");
    add_id(fields_[*request_.id]);
  }

  double number(std::size_t column) {
    const ParsedNumber parsed = parse_number(fields_[column].raw, table_.decimal_);
    if (parsed.kind == ParsedNumber::unreadable) {
      const bool grouped = fields_[column].raw.find(',') != std::string_view::npos;
      fail(column,
           fmt::format(
               "'{}' is not a number{}", shown(column),
               grouped ? "; if it groups thousands, give --decimal point or --decimal comma" : ""));
    }
    if (!request_.allow_missing && std::isnan(parsed.value)) fail(column, "the value is missing");
    if (request_.positive == column && parsed.value <= 0)
      fail(column, fmt::format("a standard deviation must be above 0, not {}", shown(column)));
    if (first_[parsed.kind].line == 0) {
      first_[parsed.kind] = {line_, column, shown(column)};
      if (parsed.kind == ParsedNumber::point) plain_.allow_mark('.');
      if (parsed.kind == ParsedNumber::comma) plain_.allow_mark(',');
    }
    return parsed.value;
  }

  void add_id(const Field& field) { data_.groups.push_back(ids_.number_of(field)); }

  void check_decimal_marks() {
    const Sighting &point = first_[ParsedNumber::point], &comma = first_[ParsedNumber::comma],
                   &doubt = first_[ParsedNumber::ambiguous];
    const Sighting& at = comma.line > 0 ? comma : doubt;
    if (at.line == 0 || (comma.line > 0 && point.line == 0)) return;
    line_ = at.line;
    fail(at.column, point.line > 0
                        ? fmt::format("'{}' has a comma, but '{}' on line {} has a point: give "
                                      "--decimal point or --decimal comma",
                                      at.text, point.text, point.line)
                        : fmt::format("the comma in '{}' may be decimal or group thousands: give "
                                      "--decimal comma or --decimal point",
                                      at.text));
  }

  const Table& table_;
  const TableRequest& request_;
  RecordReader reader_;
  PlainRowReader plain_;
  std::size_t rows_ = 0;
  std::size_t needed_ = 0;
  std::size_t line_ = 0;
  std::vector<Field> fields_;
  TableData data_;
  IdIndex ids_;
  /// The first number of each kind.
  Sighting first_[ParsedNumber::ambiguous + 1];
};

TableData Table::read(const TableRequest& request) const { return Scanner(*this, request).run(); }

}  // namespace superlin::detail
