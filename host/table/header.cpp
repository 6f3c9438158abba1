// Finding a table's header, separator and columns.
#include <algorithm>
#include <cmath>
#include <tuple>
#include <unordered_set>

#include "base/refuse.hpp"
#include "base/text.hpp"
#include "table/table.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kHeaderLines = 200;
/// In rising order of preference.
constexpr std::string_view kSeparators = " |,;\t";

bool is_number(const Field& field) {
  const ParsedNumber number = parse_number(field.raw);
  return number.kind != ParsedNumber::unreadable && !std::isnan(number.value);
}

/// Calls `visit` on the next few records that are no comments and not empty.
template <class Visit>
void look_ahead(RecordReader reader, int records, Visit visit) {
  std::vector<Field> fields;
  for (std::size_t lines = 0; records > 0 && lines < kHeaderLines && !reader.at_end(); ++lines) {
    if (reader.at_comment() || !reader.read(fields)) {
      reader.skip_line();
    } else if (used_fields(fields) > 0) {
      --records;
      visit(fields);
    }
  }
}

struct Candidate {
  std::vector<Field> fields;
  std::size_t line;
  RecordReader after;
  /// Compared in order: has numbers of its width below, names matched, no comment, has words,
  /// several columns, the separator's preference, and its place.
  std::tuple<bool, std::size_t, bool, bool, bool, std::size_t, long> score;
};

Candidate judge(std::vector<Field> fields, std::size_t line, const RecordReader& after,
                bool commented, const std::unordered_set<std::string>& expected) {
  const std::size_t width = used_fields(fields);
  std::unordered_set<std::string> matched;
  for (const Field& field : fields) {
    if (const std::string name = fold_case(field.text()); expected.contains(name))
      matched.insert(name);
  }
  bool fits = false, directly = false;
  int seen = 0;
  look_ahead(after, 3, [&](const std::vector<Field>& row) {
    const bool numbers = std::ranges::any_of(row, is_number) &&
                         (row.size() >= width || (row.size() > 1 && after.separator() != ' '));
    directly = directly || (numbers && seen == 0);
    fits = fits || numbers;
    ++seen;
  });
  const bool words = std::ranges::any_of(
      fields, [](const Field& field) { return !field.raw.empty() && !is_number(field); });
  const long place = (directly ? 2 * static_cast<long>(kHeaderLines) : 0) - static_cast<long>(line);
  const std::tuple score{
      (fits || seen == 0) && words,        matched.size(), !commented, words, width > 1,
      kSeparators.find(after.separator()), place};
  return {std::move(fields), line, after, score};
}

std::optional<Candidate> find_header(std::string_view text,
                                     const std::unordered_set<std::string>& expected) {
  std::optional<Candidate> best;
  for (const char separator : kSeparators) {
    int numeric_lines = 0;
    for (RecordReader lines(text, separator);
         !lines.at_end() && lines.line() <= kHeaderLines && numeric_lines < 40; lines.skip_line()) {
      for (const bool commented : {false, true}) {
        RecordReader reader = lines;
        if (commented && !lines.at_comment()) continue;
        if (commented) reader.enter_comment();
        std::vector<Field> fields;
        if (!reader.read(fields) || used_fields(fields) == 0) continue;
        numeric_lines += is_number(fields[used_fields(fields) - 1]) ? 1 : 0;
        // "#,x,y" is a header with a column named "#"; "# x y" is one behind a comment mark.
        if (!commented && lines.at_comment() && (separator == ' ' || fields[0].raw.size() > 1))
          continue;
        Candidate candidate = judge(std::move(fields), lines.line(), reader, commented, expected);
        if (!best || candidate.score > best->score) best = std::move(candidate);
      }
    }
  }
  return best;
}

/// The first line that is all numbers, split by the separator that gives most of them.
RecordReader find_matrix(std::string_view text, std::size_t& width) {
  RecordReader best(text, ';');
  std::vector<Field> fields;
  for (RecordReader lines(text, ' '); !lines.at_end() && lines.line() <= kHeaderLines && width == 0;
       lines.skip_line()) {
    for (const char separator : kSeparators) {
      RecordReader row(text, separator);
      while (row.line() < lines.line()) row.skip_line();
      RecordReader reader = row;
      if (!reader.read(fields)) continue;
      fields.resize(used_fields(fields));
      if (fields.size() < std::max<std::size_t>(width, 1) ||
          !std::ranges::all_of(fields, is_number))
        continue;
      width = fields.size();
      best = row;
    }
  }
  return best;
}

}  // namespace

Table::Table(Input input, const std::vector<std::string>& expected, Decimal decimal)
    : input_(std::move(input)), decimal_(decimal), first_row_(input_.text(), ' ') {
  if (expected.empty()) {
    std::size_t width = 0;
    first_row_ = find_matrix(input_.text(), width);
    if (width == 0) refuse("{} has no row of numbers", name());
    header_.resize(width);
  } else {
    std::unordered_set<std::string> folded;
    for (const std::string& wanted : expected) folded.insert(fold_case(trim(wanted)));
    const auto found = find_header(input_.text(), folded);
    if (!found) refuse("{} is empty", name());
    if (!std::get<3>(found->score)) {
      refuse(
          "{} has no header within the limit of {} lines: it needs one that names its columns, "
          "from {}",
          name(), kHeaderLines, list_names(expected));
    }
    first_row_ = found->after;
    header_line_ = found->line;
    for (std::size_t i = 0; i < used_fields(found->fields); ++i)
      header_.push_back(found->fields[i].text());
  }
  std::vector<bool> words(header_.size()), numbers(header_.size());
  look_ahead(first_row_, 20, [&](const std::vector<Field>& row) {
    for (std::size_t i = 0; i < std::min(row.size(), header_.size()); ++i) {
      if (is_number(row[i])) numbers[i] = true;
      if (parse_number(row[i].raw).kind == ParsedNumber::unreadable) words[i] = true;
    }
  });
  for (std::size_t i = 0; i < header_.size(); ++i) text_only_.push_back(words[i] && !numbers[i]);
}

std::optional<std::size_t> Table::find(std::string_view wanted, bool any_case) const {
  wanted = trim(wanted);
  const std::string folded = fold_case(wanted);
  for (const bool exact : {true, false}) {
    std::optional<std::size_t> found;
    for (std::size_t i = 0; i < header_.size() && (exact || any_case); ++i) {
      if (exact ? header_[i] != wanted : fold_case(header_[i]) != folded) continue;
      if (found)
        refuse("{}, line {}: '{}' is ambiguous, as it matches both column {} and column {}", name(),
               header_line_, printable(wanted), *found + 1, i + 1);
      found = i;
    }
    if (found) return found;
  }
  return std::nullopt;
}

std::size_t Table::require(std::string_view wanted, std::string_view wanted_by) const {
  if (const auto found = find(wanted)) return *found;
  refuse("{}, line {}: there is no column '{}' for {}; the columns are {}", name(), header_line_,
         printable(wanted), wanted_by, list_names(header_));
}

}  // namespace superlin::detail
