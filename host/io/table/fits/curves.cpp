#include "io/table/fits/curves.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "base/text.hpp"

namespace superlin::detail {
namespace {

using Values = std::span<const double>;

bool is_one_of(std::string_view word, std::initializer_list<std::string_view> words) {
  return std::ranges::count(words, word) > 0;
}

/// Its letters up to the first other character, in lower case.
std::string first_word(std::string_view name) {
  const std::string lower = lower_ascii(name);
  return lower.substr(0, lower.find_first_not_of("abcdefghijklmnopqrstuvwxyz"));
}

bool counts_up(Values values) {
  const auto breaks = [](double a, double b) { return b != a + 1; };
  return values.size() > 2 && values[0] == std::trunc(values[0]) &&
         std::ranges::adjacent_find(values, breaks) == values.end();
}

bool rises(Values values) {
  std::size_t falls = 0, rises = 0;
  for (std::size_t row = 1; row < values.size(); ++row) {
    falls += values[row] < values[row - 1] ? 1 : 0;
    rises += values[row] > values[row - 1] ? 1 : 0;
  }
  // It may begin again with each block.
  return rises > 3 * falls;
}

/// Whether it is the predictor in another unit, to the last digits.
bool is_in_step(Values values, Values x) {
  if (values.size() < 6 || x.size() != values.size()) return false;
  const double span = values.back() - values[0], slope = span / (x.back() - x[0]);
  for (std::size_t row = 0; row < x.size(); ++row) {
    if (!(std::abs(values[0] + slope * (x[row] - x[0]) - values[row]) < 1e-9 * span)) return false;
  }
  return true;
}

bool is_row_number(const std::string& name, bool is_before_predictor, Values values) {
  if (name.starts_with("Unnamed: 0") || is_one_of(name, {"index", "level_0", "...1", "#"}))
    return true;
  return counts_up(values) && (is_before_predictor ||
                               is_one_of(first_word(name), {"index", "row", "no", "nr", "frame",
                                                            "cycle", "point", "step", "unnamed"}));
}

bool names_time(const std::string& name, const std::string& predictor) {
  const bool has_other_unit =
      name != predictor && lower_ascii(without_unit(name)) == lower_ascii(without_unit(predictor));
  const std::string word = first_word(name);
  const std::string_view unit =
      std::string_view(name).substr(std::min(word.size() + 1, name.size()));
  return has_other_unit ||
         is_one_of(word, {"time", "timestamp", "elapsed", "seconds", "minutes", "hours", "days",
                          "zeit"}) ||
         (word == first_word(predictor) &&
          is_one_of(unit, {"s", "ms", "us", "sec", "min", "h", "hr", "d"}));
}

/// As in t, A, t2, B: every second column is named after the first.
bool alternates(const Table& table, std::size_t predictor) {
  const std::vector<std::string>& header = table.header();
  if (header.size() < predictor + 4 || (header.size() - predictor) % 2 != 0) return false;
  for (std::size_t column = predictor + 1; column < header.size(); ++column) {
    if ((first_word(header[column]) == first_word(header[predictor])) !=
        ((column - predictor) % 2 == 0))
      return false;
  }
  return true;
}

}  // namespace

std::vector<Curve> choose_curves(const Table& table, const Roles& roles,
                                 const std::vector<std::size_t>& candidates, std::size_t first_slot,
                                 TableData& rows, std::vector<std::size_t>& left_out) {
  const bool has_predictor = !roles.predictors.empty();
  const std::size_t predictor = has_predictor ? roles.predictor_columns[0] : 0;
  const bool in_pairs = roles.predictors.size() == 1 && alternates(table, predictor);
  std::vector<Curve> curves;
  std::vector<std::string> suspects;
  std::optional<std::size_t> own_predictor;
  for (std::size_t k = 0; k < candidates.size(); ++k) {
    const std::size_t column = candidates[k], slot = first_slot + k;
    const std::string& name = table.header()[column];
    const Values values = rows.columns[slot];
    if (std::ranges::binary_search(roles.copies, column) ||
        (in_pairs && column > predictor && (column - predictor) % 2 == 0 && rises(values))) {
      own_predictor = slot;
    } else if (candidates.size() > 1 && (is_row_number(name, column < predictor, values) ||
                                         (has_predictor &&
                                          (is_copy_of(name, table.header()[predictor]) ||
                                           names_time(name, table.header()[predictor])) &&
                                          rises(values)))) {
      left_out.push_back(column);
    } else {
      curves.push_back({slot, own_predictor});
      if (has_predictor && is_in_step(values, rows.columns[0])) suspects.push_back(name);
    }
  }
  if (own_predictor)
    rows.notes.push_back(
        fmt::format("{} comes more than once, so each curve takes the copy on its left",
                    printable(table.header()[predictor])));
  if (!suspects.empty() && suspects.size() < curves.size())
    rows.notes.push_back(fmt::format("warning: fitted as a curve, but exactly in step with {}: {}",
                                     printable(table.header()[predictor]), list_names(suspects)));
  return curves;
}

}  // namespace superlin::detail
