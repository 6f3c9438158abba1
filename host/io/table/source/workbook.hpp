// What the sheets of an .xlsx workbook share.
#pragma once

#include <charconv>

#include "io/table/source/formats.hpp"
#include "io/table/source/package.hpp"

namespace superlin::detail {

/// How a number is shown, which alone makes it a date.
enum class Shown : std::uint8_t { number, percentage, date, duration };

struct Workbook {
  explicit Workbook(const Bytes& bytes);

  struct Sheet {
    std::string name, part;
    bool is_hidden = false;
  };

  Package package;
  std::vector<Sheet> sheets;
  /// The shared strings, end to end, and where each ends.
  std::string strings;
  std::vector<std::size_t> string_ends;
  std::vector<Shown> styles;
  bool counts_from_1904 = false;
  /// Set by programs that write formulas without computing them.
  bool awaits_calculation = false;
};

Input read_sheet(const Workbook& workbook, const Workbook::Sheet& sheet, Decimal decimal);

/// 0 where the text is no whole number.
inline std::size_t whole_in(std::string_view text) {
  std::size_t whole = 0;
  std::from_chars(text.data(), text.data() + text.size(), whole);
  return whole;
}

/// Gathers the text of a cell or a shared string, without its phonetic guide.
class CellText {
 public:
  void open(std::string_view element) {
    in_guide_ = in_guide_ || element == "rPh";
    listens_ = !in_guide_ && (element == "t" || element == "v");
    run_begin_ = text.size();
  }
  void close(std::string_view element);
  void add(const Package& package, std::string_view piece);

  std::string text;

 private:
  bool listens_ = false, in_guide_ = false;
  std::size_t run_begin_ = 0;
};

}  // namespace superlin::detail
