#include "formula/lexer.hpp"

#include <algorithm>
#include <charconv>
#include <utility>

#include "base/limits.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {
namespace {

// Spelling and meaning, longest first. The last ones come from text pasted out of documents.
constexpr std::pair<std::string_view, std::string_view> kSymbols[] = {
    {"**", "^"}, {"..", ".."}, {"<=", "<="}, {">=", ">="}, {"==", "=="}, {"!=", "!="},
    {"+", "+"},  {"-", "-"},   {"*", "*"},   {"/", "/"},   {"^", "^"},   {"(", "("},
    {")", ")"},  {"[", "["},   {"]", "]"},   {",", ","},   {";", ";"},   {"=", "="},
    {"<", "<"},  {">", ">"},   {"−", "-"},   {"–", "-"},   {"×", "*"},   {"·", "*"},
    {"÷", "/"},  {"≤", "<="},  {"≥", ">="},  {"~", "~"},   {"′", "'"}};
constexpr std::string_view kBlanks[] = {" ", "\t", "\u00A0", "\uFEFF"};

bool is_digit(char c) { return c >= '0' && c <= '9'; }

/// Bytes of the letter that `text` begins with, or 0. Letters of any script count; signs such as
/// superscripts do not, so that x² is an error and not a new variable.
std::size_t letter_length(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return lead == '_' || ((lead | 0x20) >= 'a' && (lead | 0x20) <= 'z') ? 1 : 0;
  const bool is_sign = (lead == 0xC2 && !text.starts_with("µ")) || lead == 0xE2 ||
                       text.starts_with("×") || text.starts_with("÷") || text.starts_with("\uFEFF");
  return is_sign ? 0 : utf8_length(text);
}

class Lexer {
 public:
  explicit Lexer(std::string_view formula) : formula_(formula) {}

  std::vector<Token> run() {
    while (at_ < formula_.size()) at_ += read(formula_.substr(at_));
    add(TokenKind::end, {});
    return std::move(tokens_);
  }

 private:
  void add(TokenKind kind, std::string_view text, double number = 0) {
    tokens_.push_back({kind, text, at_, number});
  }

  /// A quote that touches a name is a prime.
  [[nodiscard]] bool ends_name_here() const {
    if (tokens_.empty()) return false;
    const Token& last = tokens_.back();
    return (last.kind == TokenKind::name || last.is("]")) &&
           last.position + last.text.size() == at_;
  }

  /// Reads what `rest` begins with, and returns its length.
  std::size_t read(std::string_view rest) {
    const char c = rest[0];
    if (c == '#') return std::min(rest.find_first_of("\r\n"), rest.size());
    if (c == '\n' || c == '\r') {
      if (open_brackets_ <= 0) add(TokenKind::line_end, {});
      return 1;
    }
    if (is_digit(c) || (c == '.' && rest.size() > 1 && is_digit(rest[1]))) return read_number(rest);
    if (c == '\'' && ends_name_here()) return add(TokenKind::symbol, "'"), 1;
    if (c == '"' || c == '\'' || c == '`') return read_quoted(rest);
    if (letter_length(rest) > 0) return read_name(rest);
    for (const std::string_view blank : kBlanks) {
      if (rest.starts_with(blank)) return blank.size();
    }
    for (const auto& [spelling, meaning] : kSymbols) {
      if (!rest.starts_with(spelling)) continue;
      open_brackets_ += (c == '(' || c == '[') - (c == ')' || c == ']');
      add(TokenKind::symbol, meaning);
      return spelling.size();
    }
    refuse_at(formula_, at_, "unexpected character");
  }

  std::size_t read_number(std::string_view rest) {
    double value = 0;
    const auto [end, error] = std::from_chars(rest.data(), rest.data() + rest.size(), value);
    if (error != std::errc()) refuse_at(formula_, at_, "this number is out of range");
    auto length = static_cast<std::size_t>(end - rest.data());
    if (rest.substr(length - 1).starts_with("..")) --length;  // The dot of "1..n".
    const std::string_view after = rest.substr(length);
    if (after.starts_with('j') &&
        (after.size() == 1 || (letter_length(after.substr(1)) == 0 && !is_digit(after[1]))))
      ++length;
    add(TokenKind::number, rest.substr(0, length), value);
    return length;
  }

  std::size_t read_quoted(std::string_view rest) {
    const std::size_t close = rest.find(rest[0], 1);
    if (close == std::string_view::npos) refuse_at(formula_, at_, "this quote is never closed");
    const std::string_view name = rest.substr(1, close - 1);
    if (name.empty() || !is_utf8(name))
      refuse_at(formula_, at_, "a quoted name must be UTF-8 text");
    add(TokenKind::quoted_name, name);
    return close + 1;
  }

  std::size_t read_name(std::string_view rest) {
    std::size_t length = 0;
    while (length < rest.size()) {
      const std::size_t next = is_digit(rest[length]) ? 1 : letter_length(rest.substr(length));
      if (next == 0) break;
      length += next;
    }
    add(TokenKind::name, rest.substr(0, length));
    return length;
  }

  std::string_view formula_;
  std::size_t at_ = 0;
  int open_brackets_ = 0;
  std::vector<Token> tokens_;
};

}  // namespace

std::vector<Token> tokenize(std::string_view formula) {
  if (formula.size() > kMaxFormulaBytes)
    refuse("the formula exceeds the limit of {} bytes", kMaxFormulaBytes);
  return Lexer(formula).run();
}

void refuse_at(std::string_view formula, std::size_t position, const std::string& message) {
  constexpr std::size_t kContext = 60;
  const std::string_view before = formula.substr(0, position);
  const std::string_view head = before.substr(before.find_last_of("\r\n") + 1);
  const std::string_view tail =
      formula.substr(position, formula.find_first_of("\r\n", position) - position);
  const std::string shown = head.size() > kContext
                                ? "..." + printable(head.substr(head.size() - kContext))
                                : printable(head);
  refuse("formula, line {}, column {}: {}\n  {}{}\n  {}^", std::ranges::count(before, '\n') + 1,
         character_count(head) + 1, message, shown, printable(tail.substr(0, kContext)),
         std::string(character_count(shown), ' '));
}

}  // namespace superlin::detail
