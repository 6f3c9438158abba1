#include "io/table/values/number.hpp"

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

/// Spaces and apostrophes between thousands are never decimal.
void remove_plain_grouping(std::string& text) {
  for (const std::string_view mark : {" ", "'", "\u00A0", "\u2009", "\u202F", "’"}) {
    if (text.find(mark) == std::string::npos) continue;
    std::string marked = text;
    for (std::size_t at = 0; (at = marked.find(mark, at)) != std::string::npos;)
      marked.erase(at + 1, mark.size() - 1)[at] = '_';
    if (!is_grouped(marked.substr(0, marked.find_first_of(".,")), '_')) continue;
    std::erase(marked, '_');
    text = marked;
  }
}

ParsedNumber parse_unusual(std::string_view raw, Decimal decimal) {
  constexpr std::string_view kMissing[] = {"", "na", "n/a", "#n/a", "<na>", "null", "none"};
  constexpr std::size_t kLongest = 1000;
  if (raw.size() > kLongest) return {};
  std::string text = lower_ascii(raw);
  if (std::ranges::find(kMissing, text) != std::end(kMissing))
    return {ParsedNumber::plain, std::nan("")};
  for (const std::string_view minus : {"−", "–"}) {
    for (std::size_t at = 0; (at = text.find(minus)) != std::string::npos;)
      text.erase(at + 1, minus.size() - 1)[at] = '-';
  }
  // The full-width signs and digits, U+FF0B to U+FF19, are in ASCII's order.
  for (std::size_t at = 0; (at = text.find("\xEF\xBC", at)) != std::string::npos; ++at) {
    const int last = static_cast<unsigned char>(text[at + 2]);
    if (last >= 0x8B && last <= 0x99) text.erase(at + 1, 2)[at] = static_cast<char>(last - 0x60);
  }
  if (text.starts_with('+') && !text.starts_with("+-")) text.erase(0, 1);
  std::ranges::replace(text, 'd', 'e');  // Fortran's exponent.
  remove_plain_grouping(text);
  if (decimal == Decimal::detect &&
      std::ranges::count_if(text, [](char c) { return c == '.' || c == ','; }) > 1) {
    for (const Decimal tried : {Decimal::point, Decimal::comma}) {
      const ParsedNumber grouped = parse_unusual(text, tried);
      if (grouped.kind != ParsedNumber::unreadable)
        return {tried == Decimal::point ? ParsedNumber::point : ParsedNumber::comma, grouped.value,
                false, true};
    }
    return {};
  }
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
  if (text.size() > 1 && text.back() == '%') {
    number = parse_unusual(trim(text.substr(0, text.size() - 1)), decimal);
    number.is_percentage = !std::isnan(number.value);
    return number;
  }
  if (decimal == Decimal::comma || !read_all(text, number.value))
    return parse_unusual(text, decimal);
  number.kind =
      std::ranges::find(text, '.') != text.end() ? ParsedNumber::point : ParsedNumber::plain;
  return number;
}

}  // namespace superlin::detail
