// Splitting delimited text into records and fields.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "io/table/options.hpp"

namespace superlin::detail {

/// A line from 1, and a column from 0.
struct CellPlace {
  std::size_t line = 0, column = 0;
};

/// The table turns it into an InputError, with the names of the file and the column.
struct CellError {
  CellPlace place;
  std::string message;
};

struct Field {
  /// Without its quotes and the blanks around it.
  std::string_view raw;
  bool quoted = false;

  /// UTF-8, with doubled quotes undone.
  [[nodiscard]] std::string text() const;
  /// Cut short, for a message.
  [[nodiscard]] std::string shown() const;
};

/// Whether a field that begins or ends with this has no blank there.
inline bool needs_no_trim(char c) { return c > ' ' && c < '\x7F'; }

/// A separator of ' ' stands for any run of blanks.
class RecordReader {
 public:
  RecordReader(std::string_view text, char separator) : text_(text), separator_(separator) {}

  [[nodiscard]] bool at_end() const { return at_ >= text_.size(); }
  /// Whether the next line begins with '#', '%' or "//".
  [[nodiscard]] bool at_comment() const;
  /// Moves past the marks that begin a comment.
  void enter_comment();
  void skip_line();
  /// The next line, without its end.
  [[nodiscard]] std::string_view peek_line() const;
  /// The same place, to be split in another way.
  [[nodiscard]] RecordReader with(char separator) const {
    RecordReader other = *this;
    other.separator_ = separator;
    return other;
  }
  /// Between blanks, a date and the clock time after it are then one field.
  void join_times() { joins_times_ = true; }
  /// Moves past `lines` that were read elsewhere.
  void skip_to(std::size_t position, std::size_t lines) {
    at_ = position;
    line_ += lines;
  }
  /// Reads the next record. False where a quote is left open, or has text after it; the last
  /// field is then the broken one.
  bool read(std::vector<Field>& fields);

  [[nodiscard]] std::size_t position() const { return at_; }
  /// Of the next record, from 1.
  [[nodiscard]] std::size_t line() const { return line_; }
  [[nodiscard]] char separator() const { return separator_; }

 private:
  [[nodiscard]] bool at_line_end() const {
    return at_end() || text_[at_] == '\n' || text_[at_] == '\r';
  }
  [[nodiscard]] bool ends_field(char c) const {
    return c == separator_ || c == '\n' || c == '\r' || (c == '\t' && separator_ == ' ');
  }
  void skip_blanks();
  bool read_quoted(Field& field);
  [[nodiscard]] std::size_t end_of_plain(std::size_t begin) const;
  void require_short_line(std::size_t bytes) const;

  std::string_view text_;
  char separator_;
  bool joins_times_ = false;
  std::size_t at_ = 0;
  std::size_t line_ = 1;
};

/// Up to the last field that is not empty.
std::size_t used_fields(const std::vector<Field>& fields);

}  // namespace superlin::detail
