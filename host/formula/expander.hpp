// Expands a formula's expressions into its graph: definitions substituted and sums written out.
#pragma once

#include <fmt/format.h>

#include <set>
#include <unordered_map>

#include "formula/builtins.hpp"
#include "formula/formula.hpp"
#include "formula/parser.hpp"
#include "graph/functions.hpp"

namespace superlin::detail {

/// Numbers stay out of the graph until they meet a variable, so index arithmetic costs no nodes.
struct Value {
  NodeId node = kNoNode;
  double number = 0;
  NodeId imaginary = kNoNode;
};

class Expander {
 public:
  struct Definition {
    const Statement* statement = nullptr;
    Value value;  ///< Of a definition without arguments.
    bool is_used = false;
  };
  struct State {
    std::string name;
    std::size_t first_use;
  };

  Expander(std::string_view text, FormulaKind kind, const MeasuredCurves& curves, Formula& formula)
      : text_(text), kind_(kind), curves_(curves), formula_(formula) {}

  template <class... Args>
  [[noreturn]] void fail(const Syntax& at, fmt::format_string<Args...> message,
                         Args&&... args) const {
    refuse_at(text_, at.token.position, fmt::format(message, std::forward<Args>(args)...));
  }

  Value expand(const Syntax& syntax);
  /// A complex value is an error.
  NodeId node(Value value);
  void define(const Statement& statement);
  /// Runs `body` for each value of the index of a sum or a loop.
  void repeat(const Syntax& syntax, const std::function<void()>& body);
  /// A name with its indices worked out, as in "x[2]".
  std::string full_name(const Syntax& syntax, std::vector<long long>* indices = nullptr);
  /// State k is the leaf `row_constant` k.
  std::size_t state_of(const Syntax& syntax);
  /// A name that must turn out to be a column. `taker` is what asks for one.
  NodeId column(const Syntax& syntax, std::string_view taker);
  /// From now on, a new name is an error.
  void close_names() { known_names_ = ranks_.size(); }
  void order_names();

  /// Is offered each call, and each name that has no other meaning yet, and may give its value.
  std::function<std::optional<Value>(const Syntax&)> intercept;
  std::map<std::string_view, Definition> definitions;
  /// The names, without indices, that have a derivative.
  std::set<std::string_view> state_names;
  std::vector<State> states;
  /// The names that `start steady` changes, numbered from 1. Such a name expands to a choice: where
  /// the leaf `problem_constant` 0 holds, it is the leaf of its number.
  std::map<std::string, std::size_t> changed_at_rest;

 private:
  /// Where a free name sorts.
  struct Rank {
    std::size_t family = 0;
    std::vector<long long> indices;
  };

  Value wrap(NodeId id);
  Value wrap(const ComplexExpr& z);
  ComplexExpr complex(Value value);
  Value apply(Op op, Value a, Value b = {});
  Value or_at_rest(const std::string& name, Value value);
  Value expand_name(const Syntax& syntax);
  Value expand_indexed(const Syntax& syntax);
  Value free_name(const Syntax& syntax, const std::string& name, std::vector<long long> indices);
  long long whole_number(const Syntax& syntax, std::string_view role);
  Value expand_sum(const Syntax& syntax);
  Value expand_chain(const Syntax& syntax);
  Value join(std::string_view symbol, Value a, Value b);
  void expect_arguments(const Syntax& call, std::size_t count) const;
  Value expand_call(const Syntax& call);
  Value expand_later(const Syntax& call, const LibraryFunction& function);
  Value expand_builtin(const Syntax& call, const Builtin& builtin);
  Value expand_curve(const Syntax& call, const MeasuredCurve& curve);
  Value expand_held(const Syntax& call);
  Value expand_unknown(const Syntax& call);
  Value expand_if(const Syntax& call);
  Value expand_extreme(const Syntax& call);
  Value expand_pick(const Syntax& call);
  [[nodiscard]] std::vector<std::string> function_names() const;

  std::string_view text_;
  FormulaKind kind_;
  const MeasuredCurves& curves_;
  Formula& formula_;
  std::unordered_map<std::string_view, std::size_t> families_;
  std::unordered_map<std::string, NodeId> leaves_;
  std::vector<Rank> ranks_;
  /// Sum indices and arguments. A definition's body sees those from `frame_` on.
  std::vector<std::pair<std::string_view, Value>> locals_;
  std::size_t frame_ = 0;
  std::size_t known_names_ = SIZE_MAX;
  std::size_t steps_ = 0;
  /// The product of the lengths of the sums now open.
  double repeats_ = 1;
  std::size_t depth_ = 0;
  /// Of what was expanded last.
  std::size_t position_ = 0;
};

/// Adds the last statements of `text`, from its first "subject to" on, to the formula's
/// constraints.
void read_constraints(std::string_view text, std::span<const Statement> statements,
                      Expander& expander, Formula& formula);

}  // namespace superlin::detail
