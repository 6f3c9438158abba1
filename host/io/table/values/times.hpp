// Clock times, durations and dates as people write them.
#pragma once

#include <optional>
#include <string_view>

namespace superlin::detail {

constexpr double kMinute = 60, kHour = 3600, kDay = 86400;

struct ParsedTime {
  /// Days since 1970, where the text has a date: with its day first, and with its month first. The
  /// two are the same where the text leaves no doubt, and one is absent where it is impossible.
  std::optional<int> day_first{}, month_first{};
  /// Since that day began in UTC, or the whole duration.
  double seconds = 0;
  /// As 5:30 is, which may be hours or minutes. It is taken as hours.
  bool has_two_parts = false;

  [[nodiscard]] bool is_date() const { return day_first || month_first; }
};

std::optional<ParsedTime> parse_time(std::string_view text);

}  // namespace superlin::detail
