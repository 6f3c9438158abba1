// Numbers as people write them in tables.
#pragma once

#include <cstdint>
#include <string_view>

#include "io/table/options.hpp"

namespace superlin::detail {

/// What a workbook's reader puts for a formula without a value.
inline constexpr std::string_view kUncomputed = "=(not computed)";

struct ParsedNumber {
  enum Kind {
    unreadable,
    plain,  ///< It has no decimal mark; a missing value is a plain NaN.
    point,
    comma,
    ambiguous,  ///< As 1,234 is. The value takes the comma as decimal.
    kKinds
  };
  Kind kind = unreadable;
  double value = 0;
  /// 5% is 5.
  bool is_percentage = false;
  /// Whether marks between its thousands show which mark is decimal, as in 1,234.5.
  bool is_grouped = false;
};

/// Once the decimal mark is known, the other one may group thousands.
ParsedNumber parse_number(std::string_view text, Decimal decimal = Decimal::detect);

inline constexpr int kShortDigits = 15;

/// Reads the like of -12.5, which something else must follow, and returns its end; or null. Up to
/// kShortDigits it is a quotient of two exact doubles, and so correctly rounded.
inline const char* read_short_decimal(const char* text, char mark, double& value) {
  static constexpr double kPowers[] = {1,   1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                       1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  const bool negative = *text == '-';
  text += negative ? 1 : 0;
  std::uint64_t whole = 0;
  const auto read_digits = [&] {
    const char* begin = text;
    for (unsigned digit = 0; (digit = *text - '0') < 10; ++text) whole = 10 * whole + digit;
    return text - begin;
  };
  const std::ptrdiff_t before = read_digits();
  std::ptrdiff_t after = 0;
  if (*text == mark) {
    ++text;
    after = read_digits();
  }
  if (before + after == 0 || before + after > kShortDigits) return nullptr;
  auto size = static_cast<double>(static_cast<std::int64_t>(whole));
  if (after > 0) size /= kPowers[after];
  value = negative ? -size : size;
  return text;
}

}  // namespace superlin::detail
