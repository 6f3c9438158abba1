#include "io/report/json.hpp"

#include <cmath>

namespace superlin::detail {

Json& Json::literal(std::string_view text) {
  if (needs_comma_) out_.write(", ");
  out_.write(text);
  needs_comma_ = true;
  return *this;
}

Json& Json::open(char bracket) {
  literal({&bracket, 1});
  closers_ += bracket == '{' ? '}' : ']';
  needs_comma_ = false;
  return *this;
}

Json& Json::close() {
  out_.write({&closers_.back(), 1});
  closers_.pop_back();
  if (closers_.empty()) out_.write("\n");
  needs_comma_ = true;
  return *this;
}

Json& Json::key(std::string_view name) {
  value(name);
  out_.write(": ");
  needs_comma_ = false;
  return *this;
}

Json& Json::value(std::string_view text) {
  std::string quoted = "\"";
  for (const char c : text) {
    if (static_cast<unsigned char>(c) < 0x20) {
      quoted += fmt::format("\\u{:04x}", static_cast<int>(c));
    } else {
      quoted.append(c == '"' || c == '\\' ? 1 : 0, '\\').push_back(c);
    }
  }
  return literal(quoted + '"');
}

Json& Json::value(double number) {
  return std::isfinite(number) ? literal(fmt::format("{}", number)) : null();
}

}  // namespace superlin::detail
