#include "table/records.hpp"

#include <algorithm>

#include "base/text.hpp"
#include "table/source/input.hpp"

namespace superlin::detail {

std::string Field::text() const {
  if (!quoted) return to_utf8(raw);
  std::string plain;
  for (std::size_t i = 0; i < raw.size(); i += raw[i] == '"' ? 2 : 1) plain += raw[i];
  return to_utf8(plain);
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
  while (!at_line_end()) ++at_;
  at_ = std::min(at_ + (text_.substr(at_, 2) == "\r\n" ? 2 : 1), text_.size());
  ++line_;
}

void RecordReader::skip_blanks() {
  while (!at_end() && (text_[at_] == ' ' || (text_[at_] == '\t' && separator_ != '\t'))) ++at_;
}

bool RecordReader::read_quoted(Field& field) {
  std::size_t close = text_.find('"', at_ + 1);
  while (close != std::string_view::npos && text_.substr(close, 2) == "\"\"")
    close = text_.find('"', close + 2);
  if (close == std::string_view::npos) return false;
  const std::string_view inside = text_.substr(at_ + 1, close - at_ - 1);
  field = {trim(inside), true};
  line_ += std::ranges::count(inside, '\n');
  at_ = close + 1;
  if (separator_ != ' ') skip_blanks();
  return at_end() || ends_field(text_[at_]);
}

bool RecordReader::read(std::vector<Field>& fields) {
  fields.clear();
  for (;;) {
    skip_blanks();
    if (separator_ == ' ' && at_line_end()) break;
    Field& field = fields.emplace_back();
    if (!at_end() && text_[at_] == '"') {
      if (!read_quoted(field)) return false;
    } else {
      std::size_t end = at_;
      while (end < text_.size() && !ends_field(text_[end])) ++end;
      field.raw = {text_.data() + at_, end - at_};
      if (end > at_ && !(needs_no_trim(field.raw.front()) && needs_no_trim(field.raw.back())))
        field.raw = trim(field.raw);
      at_ = end;
    }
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
