// Tokens to a syntax tree.
#pragma once

#include <array>
#include <optional>
#include <string_view>
#include <vector>

#include "formula/lexer.hpp"

namespace superlin::detail {

struct Syntax {
  enum class Kind : std::uint8_t {
    number,
    name,
    indexed,  ///< name[children]
    call,     ///< name(children)
    sum,      ///< The token names the index; the children are first, last and body.
    loop,     ///< A sum's like, whose body is a constraint.
    applied,  ///< name[indices](argument), as its two children. Only a control problem has it.
    negation,
    chain,  ///< Children joined left to right, so that a long sum is no deep tree.
  };
  Kind kind = Kind::number;
  Token token;
  std::vector<Syntax> children{};
  /// The operator before this child of a chain.
  std::string_view joined_by{};
};

/// `left = right`, or only an expression.
struct Statement {
  enum class Form : std::uint8_t {
    plain,
    derivative,    ///< left' = right
    initial,       ///< left[i](part) = right
    distribution,  ///< left ~ right, whose named parts are limits of censoring
    dose,          ///< dose left = right, with named parts
    set,           ///< set left = right, with the same
    start_steady,  ///< `body` has the values that names take until the start.
    restart,       ///< restart by right
    loop,          ///< `right` has the index and its range.
    control,       ///< `body` has the controls' names, each as its `right`; with named parts.
  };
  Form form = Form::plain;
  std::vector<std::pair<Token, Syntax>> parts;
  std::vector<Statement> body;
  std::optional<Syntax> left;
  Syntax right;
  std::size_t position = 0;
  /// `right` is then a chain of comparisons, or a loop.
  bool is_constraint = false;
};

/// The named parts of `dose` and `set`, in the order of SystemEvent::Part.
inline constexpr std::array<std::string_view, 8> kEventClauses{
    "at", "over", "every", "count", "rate", "steady", "when", "initially"};

/// At least one statement. The trees point into `formula`.
std::vector<Statement> parse_statements(std::string_view formula);

}  // namespace superlin::detail
