// JSON written as it goes, so that a million fits need no tree in memory.
#pragma once

#include <concepts>

#include "io/report/output.hpp"

namespace superlin::detail {

class Json {
 public:
  explicit Json(Output& out) : out_(out) {}

  /// `bracket` is '{' or '['.
  Json& open(char bracket);
  Json& close();
  Json& key(std::string_view name);
  Json& value(std::string_view text);
  /// Reads back as the same double; null where it is not finite.
  Json& value(double number);
  Json& value(std::integral auto number) { return literal(fmt::format("{}", number)); }
  /// Left out where false.
  Json& flag(std::string_view name, bool set) { return set ? key(name).literal("true") : *this; }
  Json& truth(bool is_true) { return literal(is_true ? "true" : "false"); }
  Json& null() { return literal("null"); }
  Json& field(std::string_view name, const auto& content) { return key(name).value(content); }

 private:
  Json& literal(std::string_view text);

  Output& out_;
  std::string closers_;
  bool needs_comma_ = false;
};

}  // namespace superlin::detail
