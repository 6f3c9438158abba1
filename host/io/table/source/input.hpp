// A user's file as text.
#pragma once

#include "io/table/options.hpp"
#include "io/table/source/bytes.hpp"

namespace superlin::detail {

/// UTF-16, UTF-32 and a named encoding are decoded, and a byte-order mark is dropped. Other text
/// stays as it is: pass the pieces that are kept through to_utf8().
class Input {
 public:
  explicit Input(Bytes bytes, const TableOptions& options = {});
  /// The cells of a workbook or an array, with tabs between them.
  static Input of_cells(std::string name, std::string cells, Notes notes = {});

  [[nodiscard]] const std::string& name() const { return bytes_.name(); }
  [[nodiscard]] std::string_view text() const { return text_; }
  /// Those that may part its cells, in rising order of preference. ' ' is any run of blanks.
  [[nodiscard]] std::string_view separators() const { return separators_; }
  [[nodiscard]] const Notes& notes() const { return notes_; }
  void release(std::size_t position) const { bytes_.release(position); }

 private:
  void decode(const std::string& encoding);

  Bytes bytes_;
  std::string_view text_, separators_ = " |,;\t";
  Notes notes_;
};

/// Text that is not UTF-8 is taken as Windows-1252.
std::string to_utf8(std::string_view text);
std::string assumed_encoding_note(const std::string& name);

}  // namespace superlin::detail
