// From cells to numbers. Some things only a whole table settles: its decimal mark, the order of day
// and month, and where its dates begin.
#pragma once

#include <cmath>
#include <map>
#include <span>

#include "io/table/records.hpp"
#include "io/table/values/number.hpp"

namespace superlin::detail {

enum class CellKind { missing, number, time, word };
CellKind kind_of(const Field& field, const TableOptions& options);
inline bool is_value(CellKind kind) { return kind == CellKind::number || kind == CellKind::time; }

class ValueReader {
 public:
  /// Thrown where a number such as 1,234.5 shows the mark, and the table must be read again.
  struct SettledMark {
    Decimal decimal;
  };

  explicit ValueReader(const TableOptions& options);

  /// The cell for `row` of the result's column `slot`. It throws a CellError for a word.
  double read(const Field& field, CellPlace place, std::size_t slot, std::size_t row);
  /// The decimal mark that has been met, or 0.
  [[nodiscard]] char mark() const { return mark_; }
  /// `groups` has a number for each row's fit, or is empty. Returns what any dates count from.
  std::optional<double> finish(std::vector<std::vector<double>>& columns,
                               std::span<const std::uint32_t> groups, Notes& notes);

 private:
  struct Sighting {
    CellPlace place;
    std::string text;
    void note(CellPlace at, const Field& field);
  };
  /// A column that has other than plain numbers. Its values must all be of one form, or zero.
  struct Unusual {
    enum Variant { percentage, duration, date } variant;
    Sighting first;
    std::size_t nonzero = 0;
    /// Its dates with the month first, by row, where that differs.
    std::vector<std::pair<std::size_t, double>> month_first{};
    /// The rows of its times of two parts, and the least of its other times.
    std::vector<std::size_t> two_part_rows{};
    double least_of_three_parts = HUGE_VAL;
  };

  double read_time(const Field& field, CellPlace place, std::size_t slot, std::size_t row);
  Unusual& count_unusual(Unusual::Variant variant, const Field& field, CellPlace place,
                         std::size_t slot, double value);
  /// Turns its times of two parts into minutes and seconds, where that is what they are.
  bool read_as_minutes(const Unusual& column, std::vector<double>& values) const;
  void check_decimal_marks() const;
  [[nodiscard]] bool has_month_first() const;

  const TableOptions& options_;
  std::vector<double> missing_numbers_;
  char mark_ = 0;
  /// The first number of each kind.
  Sighting first_[ParsedNumber::kKinds];
  std::map<std::size_t, Unusual> unusual_;
  std::optional<int> first_day_;
  /// The first date that needs its day first, its month first, or to be told.
  Sighting day_first_, month_first_, doubtful_;
  Sighting two_parts_;
};

}  // namespace superlin::detail
