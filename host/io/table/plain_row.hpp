// Nearly every row of a large table is plain numbers and words, which one pass can read. Whatever
// else it meets, this reader leaves to the general one, which also gives every error.
#pragma once

#include <charconv>
#include <cmath>

#include "io/table/table.hpp"
#include "io/table/values/number.hpp"

namespace superlin::detail {

class PlainRowReader {
 public:
  PlainRowReader(std::string_view text, char separator, std::size_t width,
                 const TableRequest& request)
      : text_(text.substr(0, text.find_last_of("\r\n") + 1)),
        separator_(separator),
        allow_missing_(request.allow_missing),
        cells_(width),
        values_(request.columns.size()),
        ids_(request.ids.size()) {
    for (std::size_t k = 0; k < ids_.size(); ++k) cells_[request.ids[k]].id = &ids_[k];
    for (const std::size_t column : request.watched) cells_[column].is_watched = true;
    for (std::size_t k = 0; k < request.columns.size(); ++k) {
      Cell& cell = cells_[request.columns[k]];
      // A column that is wanted twice makes no row plain.
      if (cell.id != nullptr || cell.value != nullptr) text_ = {};
      cell.value = &values_[k];
      if (request.positive == request.columns[k]) cell.above = 0;
    }
  }
  PlainRowReader(const PlainRowReader&) = delete;
  PlainRowReader& operator=(const PlainRowReader&) = delete;

  /// Until the general reader has met a decimal mark, only whole numbers are plain.
  void allow_mark(char mark) {
    if (mark != separator_) mark_ = mark;
  }

  /// Returns where the next line begins, or 0 if this one is not plain. No scan can leave the text,
  /// as each stops at a line end, and the text ends with one.
  [[gnu::always_inline]] std::size_t read(std::size_t position) {
    if (position >= text_.size()) return 0;
    const char* at = text_.data() + position;
    while (*at == ' ') ++at;
    if (*at == '#' || *at == '%' || *at == '/') return 0;
    std::size_t missing = 0;
    for (Cell* cell = cells_.data();;) {
      const char* end = cell->value != nullptr ? read_number(at, *cell) : read_word(at, *cell);
      if (end == nullptr) {
        // With no number at all, the row may be a blank one.
        if (cell->value == nullptr || !allow_missing_ || ++missing == values_.size()) return 0;
        *cell->value = std::nan("");
        end = skip_missing(at);
        if (end == at && separator_ == ' ') return 0;
      }
      at = end;
      if (++cell == cells_.data() + cells_.size()) break;
      if (*at != separator_) return 0;
      while (*++at == ' ') {
      }
    }
    while (*at == separator_) ++at;
    if (*at != '\n' && *at != '\r') return 0;
    const std::size_t next = at + 1 - text_.data();
    return *at == '\r' && next < text_.size() && at[1] == '\n' ? next + 1 : next;
  }

  /// Of the row that was just read, as the request lists them.
  [[nodiscard]] const std::vector<double>& values() const { return values_; }
  [[nodiscard]] const std::vector<Field>& ids() const { return ids_; }

 private:
  struct Cell {
    double* value = nullptr;
    double above = -HUGE_VAL;
    Field* id = nullptr;
    bool is_watched = false;
    /// Whether its last number had too many digits for the short way.
    bool was_long = false;
  };

  /// Returns the end of the cell, or null.
  const char* read_number(const char* begin, Cell& cell) const {
    if (const unsigned digit = *begin - '0'; digit < 10 && begin[1] == separator_)
      return (*cell.value = digit) > cell.above ? begin + 1 : nullptr;
    const char* end = cell.was_long ? nullptr : read_short_decimal(begin, mark_, *cell.value);
    if (end == nullptr || *end == 'e' || *end == 'E') {
      if (mark_ != '.') return nullptr;
      const auto [stop, error] = std::from_chars(begin, text_.data() + text_.size(), *cell.value);
      if (error != std::errc() || stop - begin > 1000) return nullptr;
      end = stop;
      cell.was_long = end - begin > kShortDigits;
    }
    return *cell.value > cell.above ? end : nullptr;
  }

  /// Any other cell is taken as empty, and is then not followed by a separator.
  [[nodiscard]] const char* skip_missing(const char* begin) const {
    const std::string_view rest = text_.substr(begin - text_.data());
    return begin + (rest.starts_with("NA")                               ? 2
                    : rest.starts_with("NaN") || rest.starts_with("nan") ? 3
                                                                         : 0);
  }

  /// Returns the end of the cell, or null.
  const char* read_word(const char* begin, const Cell& cell) {
    const bool quoted = *begin == '"';
    const char closer = quoted ? '"' : separator_;
    const char* end = begin += quoted ? 1 : 0;
    while (*end != closer && static_cast<unsigned char>(*end) >= ' ') ++end;
    if (quoted ? *end != '"' : end == begin && separator_ == ' ') return nullptr;
    if (static_cast<std::size_t>(end - begin) > kMostCellBytes) [[unlikely]]
      return nullptr;
    // The general reader counts the numbers in a column of text.
    if (cell.is_watched && end > begin && (*begin < 'A' || *begin > 'z' || (*begin | 32) == 'i'))
      return nullptr;
    if (cell.id != nullptr) {
      if (end == begin || !needs_no_trim(*begin) || !needs_no_trim(end[-1])) return nullptr;
      *cell.id = {{begin, static_cast<std::size_t>(end - begin)}, quoted};
    }
    return end + (quoted ? 1 : 0);
  }

  std::string_view text_;
  char separator_;
  bool allow_missing_;
  /// A digit stands for none: no run of digits ends with one.
  char mark_ = '0';
  std::vector<Cell> cells_;
  std::vector<double> values_;
  std::vector<Field> ids_;
};

}  // namespace superlin::detail
