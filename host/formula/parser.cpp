#include "formula/parser.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <initializer_list>

#include "base/limits.hpp"

namespace superlin::detail {
namespace {

using Kind = Syntax::Kind;
using Form = Statement::Form;

class Parser {
 public:
  explicit Parser(std::string_view formula) : formula_(formula), tokens_(tokenize(formula)) {
    for (at_ = 0; at_ < tokens_.size() && !has_control_; ++at_) has_control_ = at_control();
    at_ = 0;
  }

  std::vector<Statement> statements() {
    std::vector<Statement> all;
    for (;;) {
      while (at_separator()) ++at_;
      if (peek().kind == TokenKind::end) break;
      all.push_back(statement());
      if (!at_separator() && peek().kind != TokenKind::end) {
        fail(peek().kind == TokenKind::symbol && !peek().is("(")
                 ? fmt::format("unexpected '{}'", peek().text)
                 : "expected an operator: a product needs '*'");
      }
    }
    if (all.empty()) fail("the formula is empty");
    return all;
  }

 private:
  using Rule = Syntax (Parser::*)();

  [[nodiscard]] const Token& peek() const { return tokens_[at_]; }
  [[nodiscard]] bool at_separator() const {
    return peek().kind == TokenKind::line_end || peek().is(";");
  }
  [[noreturn]] void fail(const std::string& message) const {
    refuse_at(formula_, peek().position, message);
  }

  bool take(std::string_view symbol) {
    const bool found = peek().is(symbol);
    at_ += found;
    return found;
  }

  void expect(std::string_view symbol) {
    if (!take(symbol)) fail(fmt::format("expected '{}'", symbol));
  }

  /// An operator at the start of a line continues the line before, except a minus sign after a
  /// definition: the objective may begin with one.
  std::string_view take_operator(std::initializer_list<std::string_view> symbols) {
    std::size_t next = at_;
    while (tokens_[next].kind == TokenKind::line_end) ++next;
    const Token& token = tokens_[next];
    if (token.kind != TokenKind::symbol || std::ranges::find(symbols, token.text) == symbols.end())
      return {};
    if (next > at_ && defining_ && token.is("-")) return {};
    at_ = next + 1;
    return token.text;
  }

  Statement statement() {
    Statement result;
    result.position = peek().position;
    defining_ = false;
    if (at_word(0, "subject") && at_word(1, "to")) {
      at_ += 2;
      result.is_constraint = true;
      result.right = constraint();
      return result;
    }
    if (at_word(0, "for") && ahead(1).is("(") && ahead(3).is("=")) return loop(std::move(result));
    if (at_control()) return control(std::move(result));
    if (at_word(0, "start") && at_word(1, "steady")) return start_steady(std::move(result));
    if (at_word(0, "restart") && at_word(1, "by")) {
      at_ += 2;
      result.form = Form::restart;
      result.right = primary();
      return result;
    }
    if ((at_word(0, "dose") || at_word(0, "set")) &&
        (ahead(1).kind == TokenKind::name || ahead(1).kind == TokenKind::quoted_name))
      return dose(std::move(result));
    result.right = comparison();
    if (take("'")) {
      result.form = Form::derivative;
    } else if (is_written_derivative(result.right) && peek().is("=")) {
      result.form = Form::derivative;
      result.right = Syntax(result.right.children[1].children[0]);
    } else if (result.right.kind == Kind::indexed && peek().is("(")) {
      result.form = Form::initial;
      const Token opening = peek();
      result.parts.emplace_back(opening, primary());
    } else if (take("~")) {
      result.form = Form::distribution;
    }
    if (result.form == Form::derivative || result.form == Form::initial) {
      expect("=");
    } else if (result.form == Form::plain && !take("=")) {
      return result;
    }
    defining_ = true;
    result.left = std::move(result.right);
    result.right = comparison();
    while ((result.form == Form::distribution || at_word(1, "below") || at_word(1, "above")) &&
           take(",")) {
      if (result.form != Form::distribution)
        fail("censoring needs a family, as in 'y ~ normal(mean, sd), below = 0.1'");
      if (!at_word(0, "below") && !at_word(0, "above"))
        fail("expected a limit of censoring, as in 'below = 0.1' or 'above = 90'");
      const Token side = tokens_[at_++];
      expect("=");
      result.parts.emplace_back(side, comparison());
    }
    return result;
  }

  /// d/dt(y)
  static bool is_written_derivative(const Syntax& syntax) {
    if (syntax.kind != Kind::chain || syntax.children.size() != 2) return false;
    const Syntax &above = syntax.children[0], &below = syntax.children[1];
    return above.kind == Kind::name && above.token.text == "d" && below.joined_by == "/" &&
           below.kind == Kind::call && below.token.text == "dt" && below.children.size() == 1;
  }

  Statement loop(Statement result) {
    if (++depth_ > kMaxNesting)
      fail(fmt::format("nesting exceeds the limit of {} levels", kMaxNesting));
    result.form = Form::loop;
    at_ += 2;
    result.right = {.kind = Kind::loop, .token = tokens_[at_++]};
    for (const std::string_view before : {"=", ".."}) {
      expect(before);
      result.right.children.push_back(comparison());
    }
    expect(",");
    result.body.push_back(statement());
    expect(")");
    --depth_;
    return result;
  }

  Statement dose(Statement result) {
    result.form = at_word(0, "set") ? Form::set : Form::dose;
    defining_ = true;
    ++at_;
    result.left = primary();
    expect("=");
    result.right = comparison();
    while (take(",")) {
      while (peek().kind == TokenKind::line_end) ++at_;
      if (std::ranges::none_of(kEventClauses, [&](auto word) { return at_word(0, word); }))
        fail("expected at, over, rate, every, count, steady, when or initially");
      const Token name = tokens_[at_++];
      expect("=");
      result.parts.emplace_back(name, comparison());
    }
    return result;
  }

  [[nodiscard]] bool at_control() const {
    const bool begins =
        at_ == 0 || tokens_[at_ - 1].kind == TokenKind::line_end || tokens_[at_ - 1].is(";");
    return begins && at_word(0, "control") &&
           (ahead(1).kind == TokenKind::name || ahead(1).kind == TokenKind::quoted_name);
  }

  Statement control(Statement result) {
    result.form = Form::control;
    defining_ = true;
    ++at_;
    do {
      while (peek().kind == TokenKind::line_end) ++at_;
      if (!ahead(1).is("=")) {
        result.body.emplace_back().right = primary();
        continue;
      }
      if (result.body.empty() ||
          !(at_word(0, "over") || at_word(0, "count") || at_word(0, "steps")))
        fail("expected the controls' names, and then over, count or steps");
      const Token name = peek();
      at_ += 2;
      result.parts.emplace_back(name, comparison());
    } while (take(","));
    return result;
  }

  Statement start_steady(Statement result) {
    result.form = Form::start_steady;
    defining_ = true;
    at_ += 2;
    while (take(",")) {
      while (peek().kind == TokenKind::line_end) ++at_;
      Statement& value = result.body.emplace_back();
      value.left = primary();
      expect("=");
      value.right = comparison();
    }
    return result;
  }

  [[nodiscard]] const Token& ahead(std::size_t count) const {
    return tokens_[std::min(at_ + count, tokens_.size() - 1)];
  }

  [[nodiscard]] bool at_word(std::size_t count, std::string_view word) const {
    const Token& token = ahead(count);
    return token.kind == TokenKind::name && token.text == word;
  }

  Syntax constraint() {
    if (at_word(0, "for") && tokens_[at_ + 1].is("(")) {
      if (++depth_ > kMaxNesting)
        fail(fmt::format("nesting exceeds the limit of {} levels", kMaxNesting));
      at_ += 2;
      Syntax loop = over_range(Kind::loop, &Parser::constraint);
      --depth_;
      return loop;
    }
    Syntax result{.kind = Kind::chain, .token = peek()};
    result.children.push_back(addition());
    for (std::string_view symbol;
         !(symbol = take_operator({"<", "<=", ">", ">=", "==", "="})).empty();) {
      result.children.push_back(addition());
      result.children.back().joined_by = symbol;
    }
    if (result.children.size() == 1) fail("a constraint needs <=, >= or ==");
    return result;
  }

  Syntax chain(Rule left, Rule right, std::initializer_list<std::string_view> symbols) {
    Syntax first = (this->*left)();
    std::string_view symbol = take_operator(symbols);
    if (symbol.empty()) return first;
    Syntax result{.kind = Kind::chain, .token = first.token};
    result.children.push_back(std::move(first));
    for (; !symbol.empty(); symbol = take_operator(symbols)) {
      result.children.push_back((this->*right)());
      result.children.back().joined_by = symbol;
    }
    return result;
  }

  Syntax comparison() {
    Syntax result = chain(&Parser::addition, &Parser::addition, {"<", "<=", ">", ">=", "==", "!="});
    const bool chained =
        result.kind == Kind::chain && result.children.size() > 2 &&
        result.children[1].joined_by.find_first_of("<>=") != std::string_view::npos;
    if (chained)
      refuse_at(formula_, result.children[2].token.position,
                "comparisons cannot be chained: nest two if()s");
    return result;
  }
  Syntax addition() { return chain(&Parser::product, &Parser::product, {"+", "-"}); }
  Syntax product() { return chain(&Parser::signed_power, &Parser::signed_power, {"*", "/"}); }

  // Every kind of nesting passes through here.
  Syntax signed_power() {
    if (++depth_ > kMaxNesting)
      fail(fmt::format("nesting exceeds the limit of {} levels", kMaxNesting));
    while (peek().kind == TokenKind::line_end || peek().is("+")) ++at_;
    Syntax result{.kind = Kind::negation, .token = peek()};
    if (take("-")) {
      result.children.push_back(signed_power());
    } else {
      result = chain(&Parser::primary, &Parser::signed_power, {"^"});
    }
    --depth_;
    return result;
  }

  Syntax primary() {
    if (take("(")) {
      Syntax inner = comparison();
      expect(")");
      return inner;
    }
    const Token token = peek();
    if (token.kind == TokenKind::symbol || token.kind == TokenKind::end)
      fail("expected a number, a name or '('");
    ++at_;
    if (token.kind == TokenKind::number) return {.kind = Kind::number, .token = token};
    if (take("[")) {
      Syntax indexed{.kind = Kind::indexed, .token = token, .children = arguments("]")};
      if (!has_control_ || !take("(")) return indexed;
      Syntax applied{.kind = Kind::applied, .token = token, .children = {indexed, comparison()}};
      expect(")");
      return applied;
    }
    if (!take("(")) return {.kind = Kind::name, .token = token};
    if (token.text == "sum") return over_range(Kind::sum, &Parser::comparison);
    return {.kind = Kind::call, .token = token, .children = arguments(")")};
  }

  std::vector<Syntax> arguments(std::string_view close) {
    std::vector<Syntax> all;
    do {
      all.push_back(comparison());
    } while (take(","));
    expect(close);
    return all;
  }

  Syntax over_range(Kind kind, Rule body) {
    if (peek().kind != TokenKind::name) fail("expected an index, as in sum(i = 1..n, x[i]^2)");
    Syntax result{.kind = kind, .token = tokens_[at_++]};
    for (const std::string_view before : {"=", "..", ","}) {
      expect(before);
      result.children.push_back(before == "," ? (this->*body)() : comparison());
    }
    expect(")");
    return result;
  }

  std::string_view formula_;
  std::vector<Token> tokens_;
  std::size_t at_ = 0;
  std::size_t depth_ = 0;
  bool defining_ = false, has_control_ = false;
};

}  // namespace

std::vector<Statement> parse_statements(std::string_view formula) {
  return Parser(formula).statements();
}

}  // namespace superlin::detail
