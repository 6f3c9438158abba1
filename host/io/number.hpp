// Numbers as people write them in tables.
#pragma once

#include <string_view>

namespace superlin::detail {

enum class Decimal { detect, point, comma };

struct ParsedNumber {
  enum Kind {
    unreadable,
    plain,  ///< It has no decimal mark; a missing value is a plain NaN.
    point,
    comma,
    ambiguous,  ///< As 1,234 is. The value takes the comma as decimal.
  };
  Kind kind = unreadable;
  double value = 0;
};

ParsedNumber parse_any_number(std::string_view text, Decimal decimal);

/// Once the decimal mark is known, the other one may group thousands.
inline ParsedNumber parse_number(std::string_view text, Decimal decimal = Decimal::detect) {
  // Most cells are short decimals. Up to 15 digits they are a quotient of two exact doubles.
  static constexpr double kPowers[] = {1,   1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                       1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  if (text.empty() || text.size() > 15 || decimal == Decimal::comma)
    return parse_any_number(text, decimal);
  const bool negative = text[0] == '-';
  long long digits = 0;
  std::size_t point = 0;
  for (std::size_t i = negative ? 1 : 0; i < text.size(); ++i) {
    if (const unsigned digit = text[i] - '0'; digit < 10) {
      digits = 10 * digits + digit;
    } else if (text[i] == '.' && point == 0) {
      point = text.size() - i;
    } else {
      return parse_any_number(text, decimal);
    }
  }
  if (static_cast<unsigned>(text.back() - '0') >= 10) return parse_any_number(text, decimal);
  const double size =
      point > 0 ? static_cast<double>(digits) / kPowers[point - 1] : static_cast<double>(digits);
  return {point > 0 ? ParsedNumber::point : ParsedNumber::plain, negative ? -size : size};
}

}  // namespace superlin::detail
