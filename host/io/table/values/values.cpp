#include "io/table/values/values.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/text.hpp"
#include "io/table/values/times.hpp"
#include "io/table/values/unicode.hpp"

namespace superlin::detail {
namespace {

/// As #DIV/0! and #NAME? are, in any language.
bool is_spreadsheet_error(std::string_view text) {
  return text.starts_with("Err:") ||
         (text.size() > 3 && text[0] == '#' && (text.back() == '!' || text.back() == '?') &&
          text.find(' ') == text.npos);
}

bool means_missing(const Field& field, const TableOptions& options) {
  constexpr std::string_view kWords[] = {"-",    "--",      "---",      "–",       "—",   ".",
                                         "?",    "nat",     "n.a.",     "missing", "#nv", "#n/b",
                                         "#n/d", "1.#qnan", "-1.#qnan", "-1.#ind"};
  const std::string folded = fold_case(field.text());
  return is_spreadsheet_error(field.raw) || std::ranges::count(kWords, folded) > 0 ||
         std::ranges::any_of(options.missing,
                             [&](const std::string& word) { return fold_case(word) == folded; });
}

ParsedNumber number_in(const Field& field, Decimal decimal) {
  const ParsedNumber number = parse_number(field.raw, decimal);
  return number.kind != ParsedNumber::unreadable || is_utf8(field.raw)
             ? number
             : parse_number(trim(field.text()), decimal);
}

/// A clock that only goes forward, but for drops of over half a day to before its start, has
/// passed midnight. Returns how often.
std::size_t pass_midnight(std::span<double> seconds) {
  std::vector<std::size_t> wraps;
  double first = NAN, last = NAN;
  for (std::size_t row = 0; row < seconds.size(); ++row) {
    const double now = seconds[row];
    if (std::isnan(now)) continue;
    if (now >= kDay || now < 0) return 0;
    if (now < last && (last - now <= kDay / 2 || (wraps.empty() && now >= first))) return 0;
    if (now < last) wraps.push_back(row);
    if (std::isnan(first)) first = now;
    last = now;
  }
  for (std::size_t row = 0, passed = 0; row < seconds.size() && !wraps.empty(); ++row) {
    if (passed < wraps.size() && wraps[passed] == row) ++passed;
    seconds[row] += kDay * static_cast<double>(passed);
  }
  return wraps.size();
}

std::size_t pass_midnight(std::vector<double>& seconds, std::span<const std::uint32_t> groups) {
  if (groups.empty()) return pass_midnight(seconds);
  std::vector<std::size_t> rows(groups.size());
  std::iota(rows.begin(), rows.end(), 0);
  std::ranges::stable_sort(rows, {}, [&](std::size_t row) { return groups[row]; });
  std::size_t passed = 0;
  std::vector<double> own;
  for (std::size_t begin = 0, end = 0; begin < rows.size(); begin = end, own.clear()) {
    for (; end < rows.size() && groups[rows[end]] == groups[rows[begin]]; ++end)
      own.push_back(seconds[rows[end]]);
    passed += pass_midnight(own);
    for (std::size_t k = begin; k < end; ++k) seconds[rows[k]] = own[k - begin];
  }
  return passed;
}

}  // namespace

CellKind kind_of(const Field& field, const TableOptions& options) {
  const ParsedNumber number = number_in(field, options.decimal);
  if (number.kind != ParsedNumber::unreadable)
    return std::isnan(number.value) ? CellKind::missing : CellKind::number;
  return means_missing(field, options) ? CellKind::missing
         : parse_time(field.raw)       ? CellKind::time
                                       : CellKind::word;
}

void ValueReader::Sighting::note(CellPlace at, const Field& field) {
  if (place.line == 0) *this = {at, field.shown()};
}

ValueReader::ValueReader(const TableOptions& options) : options_(options) {
  for (const std::string& word : options.missing) {
    const ParsedNumber number = parse_number(word, Decimal::point);
    if (number.kind != ParsedNumber::unreadable) missing_numbers_.push_back(number.value);
  }
}

double ValueReader::read(const Field& field, CellPlace place, std::size_t slot, std::size_t row) {
  const ParsedNumber number = number_in(field, options_.decimal);
  if (number.kind == ParsedNumber::unreadable)
    return means_missing(field, options_) ? NAN : read_time(field, place, slot, row);
  if (std::ranges::count(missing_numbers_, number.value) > 0) return NAN;
  if (number.is_grouped && options_.decimal == Decimal::detect)
    throw SettledMark{number.kind == ParsedNumber::comma ? Decimal::comma : Decimal::point};
  first_[number.kind].note(place, field);
  if (number.kind == ParsedNumber::point) mark_ = '.';
  if (number.kind == ParsedNumber::comma) mark_ = ',';
  if (number.is_percentage) count_unusual(Unusual::percentage, field, place, slot, number.value);
  return number.value;
}

ValueReader::Unusual& ValueReader::count_unusual(Unusual::Variant variant, const Field& field,
                                                 CellPlace place, std::size_t slot, double value) {
  Unusual& column = unusual_.try_emplace(slot, Unusual{variant, {}}).first->second;
  column.first.note(place, field);
  if (column.variant != variant)
    throw CellError{place, fmt::format("'{}' is not of the same kind as '{}' on line {}",
                                       field.shown(), column.first.text, column.first.place.line)};
  column.nonzero += value != 0 || variant == Unusual::date ? 1 : 0;
  return column;
}

double ValueReader::read_time(const Field& field, CellPlace place, std::size_t slot,
                              std::size_t row) {
  const std::optional<ParsedTime> time = parse_time(field.raw);
  if (!time && field.raw == kUncomputed)
    throw CellError{
        place, "the formula has no stored value: open the workbook in a spreadsheet, and save it"};
  if (!time) {
    const bool grouped = field.raw.find_first_not_of("0123456789,.-") == field.raw.npos &&
                         field.raw.find(',') != field.raw.npos;
    throw CellError{
        place,
        fmt::format("'{0}' is not a number; {1}", field.shown(),
                    grouped ? "if it groups thousands, give --decimal point or --decimal comma"
                    : field.raw.starts_with('<') || field.raw.starts_with('>')
                        ? "if it is past a limit, write the limit alone, and censor the response "
                          "with below or above"
                        : fmt::format("if it marks a missing value, give --missing \"{}\"",
                                      field.shown()))};
  }
  Unusual& column = count_unusual(time->is_date() ? Unusual::date : Unusual::duration, field, place,
                                  slot, time->seconds);
  if (time->has_two_parts) two_parts_.note(place, field);
  if (time->has_two_parts && !time->is_date()) column.two_part_rows.push_back(row);
  if (!time->has_two_parts && time->seconds > 0)
    column.least_of_three_parts = std::min(column.least_of_three_parts, time->seconds);
  if (!time->is_date()) return time->seconds;
  const int day = time->day_first.value_or(time->month_first.value_or(0)),
            other = time->month_first.value_or(day);
  if (!time->month_first) day_first_.note(place, field);
  if (!time->day_first) month_first_.note(place, field);
  // Counted from a near day, the seconds keep their fractions.
  const int origin = first_day_ ? *first_day_ : first_day_.emplace(day);
  if (other != day) {
    doubtful_.note(place, field);
    column.month_first.emplace_back(row, (other - origin) * kDay + time->seconds);
  }
  return (day - origin) * kDay + time->seconds;
}

// A stopwatch shows 55:00, and then 1:00:00.
bool ValueReader::read_as_minutes(const Unusual& column, std::vector<double>& values) const {
  const bool turns_to_hours =
      std::isfinite(column.least_of_three_parts) && column.least_of_three_parts >= kHour &&
      std::ranges::all_of(column.two_part_rows,
                          [&](std::size_t row) { return values[row] < 60 * kHour; }) &&
      std::ranges::any_of(
          column.two_part_rows,
          [&](std::size_t row) { return values[row] > column.least_of_three_parts; }) &&
      column.two_part_rows[0] == 0;
  if (options_.clock == Clock::detect ? !turns_to_hours : options_.clock == Clock::hours_minutes)
    return false;
  for (const std::size_t row : column.two_part_rows) values[row] /= kMinute;
  return true;
}

void ValueReader::check_decimal_marks() const {
  const Sighting &point = first_[ParsedNumber::point], &comma = first_[ParsedNumber::comma],
                 &doubt = first_[ParsedNumber::ambiguous];
  const Sighting& at = comma.place.line > 0 ? comma : doubt;
  if (at.place.line == 0 || (comma.place.line > 0 && point.place.line == 0)) return;
  throw CellError{at.place, point.place.line > 0
                                ? fmt::format("'{}' has a comma, but '{}' on line {} has a point: "
                                              "give --decimal point or --decimal comma",
                                              at.text, point.text, point.place.line)
                                : fmt::format("the comma in '{}' may be decimal or group "
                                              "thousands: give --decimal comma or --decimal point",
                                              at.text)};
}

bool ValueReader::has_month_first() const {
  const DateOrder order = options_.date_order != DateOrder::detect ? options_.date_order
                          : day_first_.place.line > 0              ? DateOrder::dmy
                          : month_first_.place.line > 0            ? DateOrder::mdy
                                                                   : DateOrder::detect;
  if (order == DateOrder::detect && doubtful_.place.line > 0)
    throw CellError{doubtful_.place, fmt::format("day and month could be either way round in '{}': "
                                                 "give --date-order dmy or --date-order mdy",
                                                 doubtful_.text)};
  const Sighting& against = order == DateOrder::mdy ? day_first_ : month_first_;
  if (against.place.line > 0) {
    throw CellError{against.place,
                    fmt::format("'{}' cannot have its {} first, as {}", against.text,
                                order == DateOrder::mdy ? "month" : "day",
                                options_.date_order == order ? "--date-order says"
                                                             : "other dates in the file have")};
  }
  return order == DateOrder::mdy;
}

std::optional<double> ValueReader::finish(std::vector<std::vector<double>>& columns,
                                          std::span<const std::uint32_t> groups, Notes& notes) {
  check_decimal_marks();
  for (const double missing : missing_numbers_) {
    for (std::size_t slot = 0; slot < columns.size(); ++slot) {
      if (!unusual_.contains(slot)) std::ranges::replace(columns[slot], missing, NAN);
    }
  }
  const bool month_first = has_month_first();
  double earliest = HUGE_VAL;
  std::size_t midnights = 0;
  bool has_minutes = false;
  for (const auto& [slot, column] : unusual_) {
    std::vector<double>& values = columns[slot];
    const bool is_date = column.variant == Unusual::date;
    const std::size_t nonzero = std::ranges::count_if(
        values, [&](double value) { return !std::isnan(value) && (is_date || value != 0); });
    if (nonzero > column.nonzero)
      throw CellError{column.first.place,
                      fmt::format("'{}' is among {} plain numbers, whose unit may be another: "
                                  "write the whole column one way",
                                  column.first.text, nonzero - column.nonzero)};
    for (const auto& [row, value] : column.month_first)
      values[row] = month_first ? value : values[row];
    for (const double value : values) earliest = is_date ? std::fmin(earliest, value) : earliest;
    has_minutes = read_as_minutes(column, values) || has_minutes;
    if (column.variant == Unusual::duration) midnights += pass_midnight(values, groups);
  }
  const double base = first_day_.value_or(0) * kDay;
  if (options_.date_origin) earliest = *options_.date_origin - base;
  bool has_times = false;
  for (const auto& [slot, column] : unusual_) {
    if (column.variant == Unusual::percentage) continue;
    has_times = true;
    for (double& value : columns[slot])
      value = (value - (column.variant == Unusual::date ? earliest : 0)) / options_.time_unit;
  }
  if (has_times && options_.time_unit == 1)
    notes.emplace_back("times are read in seconds; --time-unit names another unit");
  if (first_day_ && !options_.date_origin)
    notes.emplace_back("dates count from the earliest in the file");
  if (two_parts_.place.line > 0 && options_.clock == Clock::detect)
    notes.push_back(
        fmt::format("warning: times such as '{}' are read as {}; --clock says which they are",
                    two_parts_.text, has_minutes ? "minutes and seconds" : "hours and minutes"));
  if (midnights > 0)
    notes.emplace_back("warning: the clock passes midnight, so later times count on from 24:00");
  return first_day_ ? std::optional(base + earliest) : std::nullopt;
}

}  // namespace superlin::detail
