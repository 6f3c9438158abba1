#include "io/table/records.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "base/text.hpp"
#include "io/table/source/input.hpp"
#include "io/table/values/times.hpp"

namespace superlin::detail {

std::string Field::text() const {
  if (!quoted) return to_utf8(raw);
  std::string plain;
  for (std::size_t i = 0; i < raw.size(); i += raw[i] == '"' ? 2 : 1) plain += raw[i];
  return to_utf8(plain);
}

std::string Field::shown() const {
  return printable(Field{raw.substr(0, 200), quoted}.text().substr(0, 40));
}

void RecordReader::require_short_line(std::size_t bytes) const {
  if (bytes > kMostLineBytes)
    throw CellError{{line_, 0},
                    fmt::format("the line is past the limit of {} MiB", kMostLineBytes >> 20)};
}

std::string_view RecordReader::peek_line() const {
  const std::string_view rest = text_.substr(at_, kMostLineBytes + 1);
  const std::string_view line(
      rest.begin(), std::ranges::find_if(rest, [](char c) { return c == '\n' || c == '\r'; }));
  require_short_line(line.size());
  return line;
}

bool RecordReader::at_comment() const {
  std::size_t at = at_;
  while (at < text_.size() && text_[at] == ' ') ++at;
  return at < text_.size() && (text_[at] == '#' || text_[at] == '%' || text_.substr(at, 2) == "//");
}

void RecordReader::enter_comment() {
  at_ = std::min(text_.find_first_not_of(" #%/", at_), text_.size());
}

void RecordReader::skip_line() {
  at_ += peek_line().size();
  at_ = std::min(at_ + (text_.substr(at_, 2) == "\r\n" ? 2 : 1), text_.size());
  ++line_;
}

void RecordReader::skip_blanks() {
  while (!at_end() && (text_[at_] == ' ' || (text_[at_] == '\t' && separator_ != '\t'))) ++at_;
}

bool RecordReader::read_quoted(Field& field) {
  const std::string_view near = text_.substr(0, at_ + kMostCellBytes + 2);
  std::size_t close = near.find('"', at_ + 1);
  while (close != std::string_view::npos && text_.substr(close, 2) == "\"\"")
    close = near.find('"', close + 2);
  if (close == std::string_view::npos) return false;
  const std::string_view inside = text_.substr(at_ + 1, close - at_ - 1);
  field = {trim(inside), true};
  line_ += std::ranges::count(inside, '\n');
  at_ = close + 1;
  if (separator_ != ' ') skip_blanks();
  return at_end() || ends_field(text_[at_]);
}

std::size_t RecordReader::end_of_plain(std::size_t begin) const {
  const std::size_t most = std::min(text_.size(), begin + kMostLineBytes + 1);
  std::size_t end = begin;
  while (end < most && !ends_field(text_[end])) ++end;
  return end;
}

bool RecordReader::read(std::vector<Field>& fields) {
  fields.clear();
  for (const std::size_t begin = at_;;) {
    if (fields.size() == kMostColumns)
      throw CellError{{line_, kMostColumns},
                      fmt::format("the line is past the limit of {} columns", kMostColumns)};
    skip_blanks();
    if (separator_ == ' ' && at_line_end()) break;
    Field& field = fields.emplace_back();
    if (!at_end() && text_[at_] == '"') {
      if (!read_quoted(field)) return false;
    } else {
      std::size_t end = end_of_plain(at_);
      while (joins_times_ && end < text_.size() && text_[end] == ' ') {
        const std::size_t further = end_of_plain(end + 1);
        const auto time = parse_time(text_.substr(at_, further - at_));
        if (further == end + 1 || !time) break;
        end = further;
      }
      field.raw = {text_.data() + at_, end - at_};
      if (end > at_ && !(needs_no_trim(field.raw.front()) && needs_no_trim(field.raw.back())))
        field.raw = trim(field.raw);
      at_ = end;
    }
    require_short_line(at_ - begin);
    if (at_line_end()) break;
    ++at_;
  }
  skip_line();
  return true;
}

std::size_t used_fields(const std::vector<Field>& fields) {
  std::size_t count = fields.size();
  while (count > 0 && fields[count - 1].raw.empty()) --count;
  return count;
}

}  // namespace superlin::detail
