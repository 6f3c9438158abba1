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

/// Once the decimal mark is known, the other one may group thousands.
ParsedNumber parse_number(std::string_view text, Decimal decimal = Decimal::detect);

}  // namespace superlin::detail
