// Formula text to tokens, and errors that point into the text.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace superlin::detail {

enum class TokenKind : std::uint8_t { number, name, quoted_name, symbol, line_end, end };

struct Token {
  TokenKind kind = TokenKind::end;
  /// A quoted name comes without its quotes, and a symbol in its plain spelling.
  std::string_view text;
  std::size_t position = 0;
  /// Imaginary where the text ends in j.
  double number = 0;

  [[nodiscard]] bool is(std::string_view symbol) const {
    return kind == TokenKind::symbol && text == symbol;
  }
};

/// Line ends inside brackets are dropped. The last token is `end`.
std::vector<Token> tokenize(std::string_view formula);

/// Throws the message with the formula's line and a caret under `position`.
[[noreturn]] void refuse_at(std::string_view formula, std::size_t position,
                            const std::string& message);

}  // namespace superlin::detail
