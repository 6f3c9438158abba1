// What a user may say about a table's file, and the sizes past which one is refused.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

namespace superlin::detail {

enum class Decimal { detect, point, comma };
/// What a time of two parts, such as 12:30, is.
enum class Clock { detect, hours_minutes, minutes_seconds };
enum class DateOrder { detect, dmy, mdy };

struct TableOptions {
  Decimal decimal = Decimal::detect;
  std::optional<std::string> encoding{}, sheet{};
  /// The encoding is another file's, and serves only where this one is not UTF-8.
  bool prefers_utf8 = false;
  std::size_t skip = 0;
  /// Names by position; "_" is a column to pass over.
  std::vector<std::string> columns{};
  std::vector<std::string> missing{};
  /// In seconds.
  double time_unit = 1;
  DateOrder date_order = DateOrder::detect;
  Clock clock = Clock::detect;
  /// What dates count from, in seconds since 1970. By default it is the file's earliest.
  std::optional<double> date_origin{};
};

/// What the user should know of how a file was read, a sentence each.
using Notes = std::vector<std::string>;

// docs/tables.md lists these.
inline constexpr std::size_t kMostLineBytes = 64 << 20;
inline constexpr std::size_t kMostCellBytes = 1 << 20;
inline constexpr std::size_t kMostColumns = 2'000'000;
inline constexpr std::size_t kMostPreambleLines = 10'000;
inline constexpr std::size_t kMostUnpackedBytes = std::size_t{2} << 30;

}  // namespace superlin::detail
