// Reading a table's rows. Whatever could be misread is an error with its line and column, and
// whatever is left out is counted.
#include <algorithm>
#include <cmath>
#include <utility>

#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"
#include "io/table/id_index.hpp"
#include "io/table/lines.hpp"
#include "io/table/plain_row.hpp"
#include "io/table/values/values.hpp"

namespace superlin::detail {

class Table::Scanner {
 public:
  Scanner(const Table& table, const TableRequest& request, const TableOptions& options)
      : table_(table),
        layout_(table.layout_),
        request_(request),
        lines_(table.input_.text(), layout_, request, options),
        reader_(layout_.first_row),
        plain_(table.input_.text().substr(0, lines_.end_of_rows()), reader_.separator(),
               layout_.header.size(), request),
        values_(options),
        ids_(request.ids.size()),
        numbers_in_text_(request.watched.size()) {
    data_.columns.resize(request.columns.size());
    data_.keys.resize(request.ids.size());
    data_.blocks.push_back({0, lines_.title_above_header()});
  }

  TableData run() {
    constexpr std::size_t kReleaseEvery = 8 << 20;
    std::size_t released = 0;
    bool reserved = false;
    while (!reader_.at_end()) {
      if (!request_.allow_plain || !between_.is_empty() || !read_plain_rows()) read_line();
      if (rows_ >= kRowsAtOnce && !std::exchange(reserved, true)) reserve();
      if (reader_.position() - released > kReleaseEvery)
        table_.input_.release(released = reader_.position());
    }
    if (rows_ == 0 && between_.first_stray) refuse_stray();
    if (rows_ == 0)
      refuse("{} has a header, on line {}, but no rows", table_.name(), layout_.header_line);
    leave_out_strays();
    check_text_columns();
    data_.notes = layout_.notes;
    data_.date_origin = values_.finish(
        data_.columns, ids_.size() == 1 ? data_.keys[0].groups : std::span<const std::uint32_t>(),
        data_.notes);
    for (std::size_t k = 0; k < ids_.size(); ++k) data_.keys[k].ids = ids_[k].take_ids();
    write_notes();
    return std::move(data_);
  }

 private:
  static constexpr std::size_t kRowsAtOnce = 1000;
  /// More lines than these under a header are no units, and more after a table no footer.
  static constexpr std::size_t kMostUnitLines = 4, kMostStrayLines = kMostPreambleLines;

  /// What has come since the last row.
  struct Between {
    std::optional<RecordReader> first_stray{};
    std::size_t strays = 0;
    bool only_titles = true, has_header = false, has_gap = false, has_empty_line = false;
    std::string title;
    LineKind last = LineKind::row;
    [[nodiscard]] bool is_empty() const { return !first_stray && !has_header && !has_gap; }
  };
  struct Counted {
    std::size_t count = 0, first_line = 0;
    void add(std::size_t line, std::size_t more = 1) {
      if (std::exchange(count, count + more) == 0) first_line = line;
    }
  };

  [[noreturn]] [[gnu::cold]] void fail(std::size_t column, std::string message) const {
    throw CellError{{line_, column}, std::move(message)};
  }

  /// Growing by copies would touch twice the memory. What is reserved and never used costs none.
  void reserve() {
    const std::size_t expected =
        rows_ * (table_.input_.text().size() / reader_.position() + 1) * 9 / 8;
    for (std::vector<double>& column : data_.columns) reserve_large(column, expected);
    for (IdColumn& key : data_.keys) reserve_large(key.groups, expected);
  }

  /// False where the next row is not plain.
  bool read_plain_rows() {
    if (rows_ == 0) return false;
    std::size_t position = reader_.position(), rows = 0;
    for (std::size_t next = 0; rows < kRowsAtOnce && (next = plain_.read(position)) > 0; ++rows) {
      position = next;
      const double* value = plain_.values().data();
      for (std::vector<double>& column : data_.columns) column.push_back(*value++);
      const Field* id = plain_.ids().data();
      IdColumn* key = data_.keys.data();
      for (IdIndex& index : ids_) key++->groups.push_back(index.number_of(*id++));
    }
    reader_.skip_to(position, rows);
    rows_ += rows;
    return rows > 0;
  }

  void read_line() {
    const RecordReader here = reader_;
    line_ = reader_.line();
    LineKind kind = lines_.read(reader_, fields_);
    if (rows_ > 0 && !between_.has_header && (kind == LineKind::row || kind == LineKind::stray)) {
      const bool is_apart = between_.has_empty_line || between_.first_stray;
      const bool is_headed =
          between_.has_empty_line && between_.first_stray && between_.last != LineKind::stray;
      if (is_apart && lines_.begins_other_table(fields_, reader_, is_headed))
        return pass_other_table();
      if (is_apart && lines_.is_setting(fields_, reader_)) kind = LineKind::stray;
    }
    if (kind == LineKind::row) return begin_row(), add_row();
    between_.has_empty_line = between_.has_empty_line || kind == LineKind::empty;
    between_.has_gap = true;
    between_.last = kind;
    if (kind == LineKind::commented_row) commented_.add(line_);
    if (kind == LineKind::comment || kind == LineKind::title) {
      if (std::string title = title_in(here.peek_line()); !title.empty() && !between_.has_header)
        between_.title = std::move(title);
    }
    if (kind == LineKind::header) {
      leave_out_strays();
      between_.has_header = true;
    } else if (kind >= LineKind::title) {
      if (!between_.first_stray) between_.first_stray = here;
      between_.only_titles = between_.only_titles && kind == LineKind::title;
      if (++between_.strays > kMostStrayLines) refuse_stray();
    }
  }

  /// It ends at an empty line that is followed by a title or by this table's header.
  void pass_other_table() {
    other_tables_.add(between_.first_stray ? between_.first_stray->line() : line_,
                      between_.strays + 1);
    between_ = {.has_gap = true, .has_empty_line = true, .title = {}};
    for (bool is_after_gap = false; !reader_.at_end(); other_tables_.add(0)) {
      RecordReader ahead = reader_;
      const LineKind kind = lines_.read(ahead, fields_);
      if (kind == LineKind::header || (is_after_gap && kind == LineKind::title)) return;
      is_after_gap = trim(reader_.peek_line()).empty();
      reader_ = ahead;
    }
  }

  /// Lines that are no rows may stand above or below rows, but between them only a title.
  void begin_row() {
    if (between_.is_empty()) return;
    const bool under_header = rows_ == 0 || between_.has_header;
    if (!between_.only_titles && (!under_header || between_.strays > kMostUnitLines))
      refuse_stray();
    if (rows_ > 0 && (between_.has_header || between_.first_stray)) {
      data_.blocks.push_back({rows_, between_.title});
    } else if (rows_ > 0) {
      data_.gaps.push_back(rows_);
    } else if (!between_.title.empty() && between_.first_stray) {
      data_.blocks[0].title = between_.title;
    }
    leave_out_strays();
    between_ = {};
  }

  void leave_out_strays() {
    if (between_.first_stray) strays_.add(between_.first_stray->line(), between_.strays);
    between_ = {.has_header = between_.has_header, .has_gap = true, .title = between_.title};
  }

  /// Reads it as a row after all, for the error that this gives.
  [[noreturn]] void refuse_stray() {
    RecordReader reader = between_.first_stray.value_or(reader_);
    line_ = reader.line();
    if (!reader.read(fields_))
      fail(fields_.size() - 1,
           fmt::format("a quote is not closed within the limit of {} MiB, or has text after it",
                       kMostCellBytes >> 20));
    if (rows_ > 0 && lines_.is_all_words(fields_))
      fail(0, fmt::format("'{}' begins a block with another header: save each block alone, or pass "
                          "over the first with --skip {}",
                          fields_[0].shown(), line_ - 1));
    add_row();
    fail(0, fmt::format("'{}' begins no row, yet rows follow: remove the line, or put # before it",
                        fields_[0].shown()));
  }

  void check_width() {
    const std::size_t width = layout_.header.size();
    for (std::size_t column = 0; column < fields_.size(); ++column) {
      if (fields_[column].raw.size() > kMostCellBytes)
        fail(column, fmt::format("the cell is past the limit of {} MiB", kMostCellBytes >> 20));
    }
    if (used_fields(fields_) > width && !lines_.has_harmless_extras(fields_)) {
      fail(width,
           fmt::format("the row has {} cells and the header {}; {}", used_fields(fields_), width,
                       reader_.separator() == ','
                           ? "beside comma separators, a decimal comma needs quotes"
                           : "--columns names them all"));
    }
    if (fields_.size() >= lines_.needed_cells()) return;
    // Without separators to hold its place, an empty cell would shift the others.
    if (reader_.separator() == ' ' || !request_.allow_missing)
      fail(fields_.size(), fmt::format("the row ends after {} of {} cells; write NA for a missing "
                                       "value, or name the columns with --columns",
                                       fields_.size(), width));
    short_rows_.add(line_);
    fields_.resize(width);
  }

  void add_row() {
    check_width();
    for (std::size_t k = 0; k < request_.columns.size(); ++k) {
      const std::size_t column = request_.columns[k];
      const double value = values_.read(fields_[column], {line_, column}, k, rows_);
      if (!request_.allow_missing && std::isnan(value)) fail(column, "the value is missing");
      if (request_.positive == column && value <= 0)
        fail(column,
             fmt::format("a standard deviation must be above 0, not {}", fields_[column].shown()));
      data_.columns[k].push_back(value);
    }
    if (values_.mark() != 0) plain_.allow_mark(values_.mark());
    for (std::size_t k = 0; k < ids_.size(); ++k) add_id(k);
    for (std::size_t k = 0; k < request_.watched.size(); ++k) {
      const std::size_t column = request_.watched[k];
      if (column < fields_.size() && kind_of(fields_[column], table_.options_) == CellKind::number)
        numbers_in_text_[k].add(line_);
    }
    ++rows_;
  }

  /// A file may write an id only where it changes, and then does so from its first rows.
  void add_id(std::size_t k) {
    const Field& field = fields_[request_.ids[k]];
    std::vector<std::uint32_t>& groups = data_.keys[k].groups;
    if (!field.raw.empty()) return groups.push_back(ids_[k].number_of(field));
    if (rows_ != 1 && dittoes_.count == 0) fail(request_.ids[k], "the row has no id");
    if (k == 0) dittoes_.add(line_);
    if (dittoes_.count == 0) dittoes_.add(line_);
    groups.push_back(groups.back());
  }

  /// A curve that is saturated at first looks like text.
  void check_text_columns() {
    for (std::size_t k = 0; k < request_.watched.size(); ++k) {
      const auto [count, first_line] = numbers_in_text_[k];
      if (count < 3 || 20 * count < rows_) continue;
      const std::size_t column = request_.watched[k];
      std::string word;
      look_ahead(layout_.first_row, 20, [&](const std::vector<Field>& row) {
        if (column < row.size() && kind_of(row[column], table_.options_) == CellKind::word)
          word = row[column].shown();
        return true;
      });
      line_ = first_line;
      fail(column,
           fmt::format(
               "{} follow words such as '{}'; if that marks a missing value, give --missing \"{}\"",
               counted(count, "number", "numbers"), word, word));
    }
  }

  void write_notes() {
    const auto note = [&](const Counted& lines, std::string_view what) {
      if (lines.count == 0) return;
      data_.notes.push_back(fmt::format("{}: {} {}, from line {}", table_.name(),
                                        counted(lines.count, "line", "lines"), what,
                                        lines.first_line));
    };
    note(strays_, "left out as units, titles or a footer");
    note(other_tables_, "left out as a table of another kind");
    note(commented_, "of data left out behind a comment mark");
    note(short_rows_, "with too few cells, whose last values count as missing");
    note(dittoes_, "without an id, taken to have the one above");
    const std::string assumed = assumed_encoding_note(table_.name());
    if (std::ranges::any_of(ids_, &IdIndex::met_other_encoding) &&
        std::ranges::count(data_.notes, assumed) == 0)
      data_.notes.push_back(assumed);
  }

  const Table& table_;
  const Layout& layout_;
  const TableRequest& request_;
  LineReader lines_;
  RecordReader reader_;
  PlainRowReader plain_;
  ValueReader values_;
  std::vector<IdIndex> ids_;
  std::size_t rows_ = 0, line_ = 0;
  std::vector<Field> fields_;
  Between between_;
  Counted strays_, other_tables_, commented_, short_rows_, dittoes_;
  std::vector<Counted> numbers_in_text_;
  TableData data_;
};

TableData Table::read(const TableRequest& request) const try {
  TableOptions options = options_;
  try {
    return Scanner(*this, request, options).run();
  } catch (const ValueReader::SettledMark& settled) {
    options.decimal = settled.decimal;
    return Scanner(*this, request, options).run();
  }
} catch (const CellError& error) {
  fail(error);
}

}  // namespace superlin::detail
