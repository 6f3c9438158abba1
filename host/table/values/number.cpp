#include "table/values/number.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <string>

#include "base/text.hpp"

namespace superlin::detail {
namespace {

bool read_all(std::string_view text, double& value) {
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  return error == std::errc() && end == text.data() + text.size();
}

/// Whether `whole` is like 12,345,678 with this mark.
bool is_grouped(std::string_view whole, char mark) {
  if (whole.starts_with('-')) whole.remove_prefix(1);
  if (whole.size() < 5 || whole.size() % 4 == 0 || whole[0] == '0') return false;
  for (std::size_t i = 0; i < whole.size(); ++i) {
    const bool at_mark = (whole.size() - i) % 4 == 0;
    if (at_mark ? whole[i] != mark : whole[i] < '0' || whole[i] > '9') return false;
  }
  return true;
}

ParsedNumber parse_unusual(std::string_view raw, Decimal decimal) {
  constexpr std::string_view kMissing[] = {"", "na", "n/a", "#n/a", "<na>", "null", "none"};
  std::string text = fold_case(raw);
  if (std::ranges::find(kMissing, text) != std::end(kMissing))
    return {ParsedNumber::plain, std::nan("")};
  for (const std::string_view minus : {"−", "–"}) {
    for (std::size_t at = 0; (at = text.find(minus)) != std::string::npos;)
      text.erase(at + 1, minus.size() - 1)[at] = '-';
  }
  if (text.starts_with('+') && !text.starts_with("+-")) text.erase(0, 1);
  std::ranges::replace(text, 'd', 'e');  // Fortran's exponent.
  if (decimal != Decimal::detect) {
    const char mark = decimal == Decimal::comma ? ',' : '.',
               other = decimal == Decimal::comma ? '.' : ',';
    if (text.find(other, text.find(mark)) != std::string::npos) return {};
    if (is_grouped(text.substr(0, text.find(mark)), other)) std::erase(text, other);
    if (text.find(other) != std::string::npos) return {};
  }
  ParsedNumber number{text.find('.') != std::string::npos ? ParsedNumber::point
                                                          : ParsedNumber::plain};
  if (const std::size_t comma = text.find(','); comma != std::string::npos) {
    number.kind = decimal == Decimal::detect && is_grouped(text, ',') ? ParsedNumber::ambiguous
                                                                      : ParsedNumber::comma;
    text[comma] = '.';
  }
  return read_all(text, number.value) ? number : ParsedNumber{};
}

}  // namespace

ParsedNumber parse_number(std::string_view text, Decimal decimal) {
  ParsedNumber number;
  if (decimal == Decimal::comma || !read_all(text, number.value))
    return parse_unusual(text, decimal);
  number.kind =
      std::ranges::find(text, '.') != text.end() ? ParsedNumber::point : ParsedNumber::plain;
  return number;
}

}  // namespace superlin::detail
