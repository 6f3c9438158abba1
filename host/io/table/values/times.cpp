#include "io/table/values/times.hpp"

#include <algorithm>
#include <charconv>
#include <chrono>
#include <cmath>
#include <string>
#include <utility>

#include "base/text.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kLongestTime = 64;

/// Reads text in lower case from the left. A copy marks a place to go back to.
struct Cursor {
  std::string_view rest;

  bool take(std::string_view word) {
    if (!rest.starts_with(word)) return false;
    rest.remove_prefix(word.size());
    return true;
  }
  void skip(std::string_view any) {
    rest.remove_prefix(std::min(rest.find_first_not_of(any), rest.size()));
  }
  std::string_view run(char low, char high) {
    const std::string_view found(
        rest.begin(), std::ranges::find_if(rest, [&](char c) { return c < low || c > high; }));
    rest.remove_prefix(found.size());
    return found;
  }
  std::string_view letters() { return run('a', 'z'); }
  /// Returns how many digits it has; 0 for none, or for too many.
  std::size_t whole(int& value) {
    const std::string_view digits = run('0', '9');
    return std::from_chars(digits.begin(), digits.end(), value).ec == std::errc() ? digits.size()
                                                                                  : 0;
  }
  /// What follows a point or a comma.
  double fraction() {
    if (rest.size() < 2 || (rest[0] != '.' && rest[0] != ',') || rest[1] < '0' || rest[1] > '9')
      return 0;
    rest.remove_prefix(1);
    const std::string text = "0." + std::string(run('0', '9'));
    double value = 0;
    std::from_chars(text.data(), text.data() + text.size(), value);
    return value;
  }
};

bool read_clock(Cursor& at, ParsedTime& time) {
  int first = 0, second = 0, third = 0;
  if (at.whole(first) == 0 || !at.take(":") || at.whole(second) == 0 || second > 59) return false;
  const bool has_third = at.take(":");
  if (has_third && (at.whole(third) == 0 || third > 60)) return false;
  const std::size_t before = at.rest.size();
  const double fraction = at.fraction();
  // Only seconds have a fraction.
  if (!has_third && at.rest.size() < before) {
    time.seconds += first * kMinute + second + fraction;
    return true;
  }
  at.skip(" ");
  const bool morning = at.take("am") || at.take("a.m."), evening = at.take("pm") || at.take("p.m.");
  if ((morning || evening) && first > 12) return false;
  if (morning || evening) first = first % 12 + (evening ? 12 : 0);
  time.has_two_parts = !has_third && !morning && !evening && !time.is_date();
  time.seconds += first * kHour + second * kMinute + third + fraction;
  return true;
}

double unit_named(std::string_view word) {
  constexpr std::pair<std::string_view, double> kUnits[] = {
      {"d", kDay},          {"day", kDay},    {"days", kDay},    {"h", kHour},
      {"hr", kHour},        {"hrs", kHour},   {"hour", kHour},   {"hours", kHour},
      {"m", kMinute},       {"min", kMinute}, {"mins", kMinute}, {"minute", kMinute},
      {"minutes", kMinute}, {"s", 1},         {"sec", 1},        {"secs", 1},
      {"second", 1},        {"seconds", 1},   {"ms", 1e-3}};
  const auto* found = std::ranges::find(kUnits, word, &std::pair<std::string_view, double>::first);
  return found == std::end(kUnits) ? 0 : found->second;
}

/// As 1:05:00, "1 day, 1:05:00", 1.01:05:00, "1 h 5 min" or PT1H5M.
std::optional<ParsedTime> read_duration(Cursor at) {
  ParsedTime time;
  double sign = at.take("-") ? -1 : 1;
  const bool is_iso = at.take("p");
  int parts = 0;
  bool may_be_metres = false;
  for (; !at.rest.empty(); ++parts) {
    if (is_iso) at.take("t");
    Cursor amount = at;
    int whole = 0;
    if (amount.whole(whole) == 0) return std::nullopt;
    if (Cursor clock = amount; clock.take(".") && std::ranges::count(clock.rest, ':') == 2) {
      time.seconds += whole * kDay;
      amount = at = clock;
      amount.whole(whole);
    }
    if (amount.rest.starts_with(':')) {
      // Python counts back by whole days, and then forward by the clock.
      if (parts > 0) time.seconds *= std::exchange(sign, 1);
      if (!read_clock(at, time) || !at.rest.empty()) return std::nullopt;
      continue;
    }
    const double number = whole + amount.fraction();
    amount.skip(" ");
    const std::string_view unit = is_iso ? amount.rest.substr(0, 1) : amount.letters();
    if (unit_named(unit) == 0) return std::nullopt;
    if (is_iso) amount.take(unit);
    may_be_metres = !is_iso && unit == "m";
    time.seconds += number * unit_named(unit);
    at = amount;
    at.skip(" ,+");
  }
  time.seconds *= sign;
  return parts == 0 || (parts == 1 && may_be_metres) ? std::nullopt : std::optional(time);
}

std::optional<int> day_number(int year, int month, int day) {
  if (year > 9999 || month > 12 || day > 31) return std::nullopt;
  const std::chrono::year_month_day date = std::chrono::year(year) / month / day;
  if (!date.ok()) return std::nullopt;
  return static_cast<int>(std::chrono::sys_days(date).time_since_epoch().count());
}

struct DatePart {
  int value = 0;
  std::size_t digits = 0;
  bool is_named = false;
};

bool read_part(Cursor& at, DatePart& part) {
  constexpr std::string_view kMonths[] = {"january",   "february", "march",    "april",
                                          "may",       "june",     "july",     "august",
                                          "september", "october",  "november", "december"};
  const std::string_view word = at.letters();
  if (word.empty()) return (part.digits = at.whole(part.value)) > 0;
  const auto* month = std::ranges::find_if(
      kMonths, [&](std::string_view name) { return word.size() > 2 && name.starts_with(word); });
  part = {static_cast<int>(month - kMonths) + 1, 0, true};
  return month != std::end(kMonths);
}

bool read_day(Cursor& at, ParsedTime& time) {
  DatePart a, b, c;
  if (!read_part(at, a) || at.rest.empty()) return false;
  const char mark = at.rest[0];
  at.skip("-/. ");
  if (!read_part(at, b)) return false;
  const bool is_named = a.is_named || b.is_named;
  if (!is_named && (mark == ' ' || !at.rest.starts_with(mark))) return false;
  at.skip("-/., ");
  if (!read_part(at, c) || c.is_named) return false;
  if (a.digits == 4) {
    time.day_first = time.month_first = day_number(a.value, b.value, c.value);
  } else if (c.digits == 4 || c.digits == 2) {
    // Two digits are read as POSIX does.
    const int year = c.value + (c.digits == 4 ? 0 : c.value < 69 ? 2000 : 1900);
    time.day_first = day_number(year, b.value, a.value);
    time.month_first = day_number(year, a.value, b.value);
    if (a.is_named) time.day_first = time.month_first;
    if (b.is_named || (mark == '.' && time.day_first)) time.month_first = time.day_first;
  }
  return time.is_date();
}

std::optional<ParsedTime> read_date(Cursor at) {
  ParsedTime time;
  if (!read_day(at, time)) return std::nullopt;
  at.skip(" ,t");
  if (!at.rest.empty() && !read_clock(at, time)) return std::nullopt;
  if (!at.take("z") && !at.take("utc")) at.take("gmt");
  if (const bool is_east = at.take("+"); is_east || at.take("-")) {
    int hours = 0, minutes = 0;
    if (at.whole(hours) == 4) minutes = hours % 100, hours /= 100;
    if (at.take(":")) at.whole(minutes);
    time.seconds -= (is_east ? 1 : -1) * (hours * kHour + minutes * kMinute);
  }
  return at.rest.empty() ? std::optional(time) : std::nullopt;
}

}  // namespace

std::optional<ParsedTime> parse_time(std::string_view text) {
  if (text.size() > kLongestTime || text.find_first_of("0123456789") == text.npos)
    return std::nullopt;
  std::string lower = lower_ascii(text);
  // Recent systems put a narrow space before AM.
  if (const std::size_t at = lower.find("\u202F"); at != lower.npos) lower.replace(at, 3, " ");
  const std::optional<ParsedTime> date = read_date({lower});
  return date ? date : read_duration({lower});
}

}  // namespace superlin::detail
