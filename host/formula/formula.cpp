#include "formula/formula.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <unordered_map>
#include <utility>

#include "base/limits.hpp"
#include "base/text.hpp"
#include "formula/parser.hpp"
#include "graph/functions.hpp"

namespace superlin::detail {
namespace {

using Kind = Syntax::Kind;

/// Numbers stay out of the graph until they meet a variable, so index arithmetic costs no nodes.
struct Value {
  NodeId node = kNoNode;
  double number = 0;
};

struct Definition {
  const Statement* statement = nullptr;
  Value value;  ///< Of a definition without arguments.
};

/// Where a free name sorts.
struct Rank {
  std::size_t family = 0;
  std::vector<long long> indices;
};

const Operation* find_function(std::string_view name) {
  const auto found = std::ranges::find(operations(), name, &Operation::name);
  return found == operations().end() ? nullptr : &*found;
}

bool is_builtin(std::string_view name) {
  return find_function(name) != nullptr || name == "if" || name == "min" || name == "max";
}

class Expander {
 public:
  explicit Expander(std::string_view text) : text_(text), statements_(parse_statements(text)) {}

  Formula run(FormulaKind kind) {
    const auto constraints = std::ranges::find_if(statements_, &Statement::is_constraint);
    if (constraints == statements_.begin())
      refuse_at(text_, constraints->position, "constraints come after the objective");
    const Statement& last = *std::prev(constraints);
    for (auto at = statements_.begin(); &*at != &last; ++at) define(*at);
    if (last.left && kind == FormulaKind::objective) {
      refuse_at(text_, last.position,
                "the formula must end with the expression to minimise, not with a definition");
    }
    if (last.left) formula_.left = node(expand(*last.left));
    formula_.right = node(expand(last.right));
    known_names_ = kind == FormulaKind::model ? ranks_.size() : SIZE_MAX;
    for (auto at = constraints; at != statements_.end(); ++at) {
      if (!at->is_constraint)
        refuse_at(text_, at->position,
                  "only constraints may follow a constraint: begin it with 'subject to'");
      constrain(at->right);
    }
    formula_.order.resize(ranks_.size());
    std::iota(formula_.order.begin(), formula_.order.end(), 0);
    std::ranges::sort(formula_.order, {},
                      [&](std::size_t i) { return std::tie(ranks_[i].family, ranks_[i].indices); });
    return std::move(formula_);
  }

 private:
  template <class... Args>
  [[noreturn]] void fail(const Syntax& at, fmt::format_string<Args...> message,
                         Args&&... args) const {
    refuse_at(text_, at.token.position, fmt::format(message, std::forward<Args>(args)...));
  }

  NodeId node(Value value) {
    return value.node != kNoNode ? value.node : formula_.graph.constant(value.number);
  }

  Value wrap(NodeId id) {
    const auto number = formula_.graph.constant_value(id);
    return number ? Value{.number = *number} : Value{.node = id};
  }

  Value apply(Op op, Value a, Value b = {}) {
    if (a.node == kNoNode && b.node == kNoNode)
      return {.number = operation(op).evaluate(a.number, b.number, 0)};
    const NodeId first = node(a);
    return wrap(formula_.graph.apply(op, first, arity(op) > 1 ? node(b) : kNoNode));
  }

  void define(const Statement& statement) {
    if (!statement.left) {
      refuse_at(text_, statement.position,
                "only the last statement may be a bare expression; to continue a line, end it with "
                "the operator");
    }
    const Syntax& left = *statement.left;
    const std::string_view name = left.token.text;
    const auto is_name = [](const Syntax& syntax) { return syntax.kind == Kind::name; };
    if (!is_name(left) &&
        (left.kind != Kind::call || !std::ranges::all_of(left.children, is_name))) {
      fail(left, "a definition looks like 'a = ...' or 'f(u, v) = ...'");
    }
    if (left.kind == Kind::call && is_builtin(name))
      fail(left, "'{}' is a built-in function", name);
    const Definition definition{&statement, is_name(left) ? expand(statement.right) : Value{}};
    if (families_.contains(name)) fail(left, "'{}' is used before it is defined", printable(name));
    if (!definitions_.emplace(name, definition).second)
      fail(left, "'{}' is defined twice", printable(name));
  }

  void constrain(const Syntax& syntax) {
    if (syntax.kind == Kind::loop) return repeat(syntax, [&] { constrain(syntax.children[2]); });
    NodeId left = node(expand(syntax.children[0]));
    for (const Syntax& child : std::span(syntax.children).subspan(1)) {
      const NodeId right = node(expand(child)), gap = formula_.graph.apply(Op::sub, left, right);
      if (formula_.graph.constant_value(gap)) fail(syntax, "this constraint has no variable");
      if (formula_.constraints.size() == kMaxConstraints)
        fail(syntax, "the constraints exceed the limit of {}", kMaxConstraints);
      const char symbol = child.joined_by[0];
      formula_.constraints.push_back({gap, symbol == '<'   ? Relation::at_most
                                           : symbol == '>' ? Relation::at_least
                                                           : Relation::equal});
      left = right;
    }
  }

  Value expand(const Syntax& syntax) {
    if (++steps_ > kMaxExpansionSteps)
      fail(syntax, "writing out the formula exceeds the limit of {} steps", kMaxExpansionSteps);
    switch (syntax.kind) {
      case Kind::number:
        return {.number = syntax.token.number};
      case Kind::name:
        return expand_name(syntax);
      default:
        break;
    }
    // A level of the text is up to five of the tree; definitions add the levels of their bodies.
    if (++depth_ > 5 * kMaxNesting)
      fail(syntax, "definitions are recursive, or nest past the limit of {} levels", kMaxNesting);
    const Value value = syntax.kind == Kind::indexed ? expand_indexed(syntax)
                        : syntax.kind == Kind::call  ? expand_call(syntax)
                        : syntax.kind == Kind::sum   ? expand_sum(syntax)
                        : syntax.kind == Kind::chain ? expand_chain(syntax)
                                                     : apply(Op::neg, expand(syntax.children[0]));
    --depth_;
    return value;
  }

  Value expand_name(const Syntax& syntax) {
    const std::string_view name = syntax.token.text;
    for (std::size_t i = locals_.size(); i-- > frame_;) {
      if (locals_[i].first == name) return locals_[i].second;
    }
    if (const auto found = definitions_.find(name); found != definitions_.end()) {
      if (found->second.statement->left->kind == Kind::call)
        fail(syntax, "'{}' needs arguments", printable(name));
      return found->second.value;
    }
    if (syntax.token.kind == TokenKind::name && (name == "pi" || name == "π"))
      return {.number = std::numbers::pi};
    return free_name(syntax, std::string(name), {});
  }

  Value expand_indexed(const Syntax& syntax) {
    std::string name(syntax.token.text);
    if (definitions_.contains(syntax.token.text))
      fail(syntax, "'{}' is a definition, and has no indices", printable(name));
    std::vector<long long> indices;
    for (const Syntax& child : syntax.children) {
      name += indices.empty() ? '[' : ',';
      indices.push_back(whole_number(child, "an index"));
      name += std::to_string(indices.back());
    }
    return free_name(syntax, name + ']', std::move(indices));
  }

  Value free_name(const Syntax& syntax, const std::string& name, std::vector<long long> indices) {
    const auto [found, is_new] = leaves_.try_emplace(name, kNoNode);
    if (is_new) {
      if (ranks_.size() == known_names_) fail(syntax, "'{}' is not in the model", printable(name));
      if (ranks_.size() == kMaxVariables)
        fail(syntax, "the formula exceeds the limit of {} variables", kMaxVariables);
      found->second = formula_.graph.leaf(Op::variable, ranks_.size());
      ranks_.push_back({families_.try_emplace(syntax.token.text, families_.size()).first->second,
                        std::move(indices)});
      formula_.names.push_back(name);
    }
    return {.node = found->second};
  }

  long long whole_number(const Syntax& syntax, std::string_view role) {
    const Value value = expand(syntax);
    if (value.node != kNoNode)
      fail(syntax, "{} cannot depend on a variable: define its names first, as in 'n = 10; ...'",
           role);
    if (value.number != std::trunc(value.number) || std::abs(value.number) > 1e15) {
      fail(syntax, "{} must be a whole number within the limit of 1e15, not {}", role,
           value.number);
    }
    return static_cast<long long>(value.number);
  }

  Value expand_sum(const Syntax& syntax) {
    Value total;
    repeat(syntax, [&] { total = apply(Op::add, total, expand(syntax.children[2])); });
    return total;
  }

  /// Runs `body` for each value of the index of a sum or a loop.
  void repeat(const Syntax& syntax, const std::function<void()>& body) {
    const long long first = whole_number(syntax.children[0], "the start of a sum");
    const long long last = whole_number(syntax.children[1], "the end of a sum");
    if (last - first >= static_cast<long long>(kMaxSumTerms)) {
      fail(syntax, "this sum has {} terms; the limit is {}", last - first + 1, kMaxSumTerms);
    }
    const double enclosing =
        std::exchange(repeats_, repeats_ * static_cast<double>(last - first + 1));
    if (repeats_ > kMaxExpansionSteps)
      fail(syntax, "these nested sums exceed the limit of {} steps", kMaxExpansionSteps);
    for (long long i = first; i <= last; ++i) {
      locals_.emplace_back(syntax.token.text, Value{.number = static_cast<double>(i)});
      body();
      locals_.pop_back();
    }
    repeats_ = enclosing;
  }

  Value expand_chain(const Syntax& syntax) {
    Value total = expand(syntax.children[0]);
    for (const Syntax& child : std::span(syntax.children).subspan(1))
      total = join(child.joined_by, total, expand(child));
    return total;
  }

  Value join(std::string_view symbol, Value a, Value b) {
    const Op order = symbol.size() == 1 ? Op::less : Op::less_equal;
    switch (symbol[0]) {
      case '+':
        return apply(Op::add, a, b);
      case '-':
        return apply(Op::sub, a, b);
      case '*':
        return apply(Op::mul, a, b);
      case '/':
        return apply(Op::div, a, b);
      case '^':
        return apply(Op::pow, a, b);
      case '<':
        return apply(order, a, b);
      case '>':
        return apply(order, b, a);
      case '=':
        return apply(Op::equal, a, b);
      default:
        return apply(Op::sub, {.number = 1}, apply(Op::equal, a, b));
    }
  }

  void expect_arguments(const Syntax& call, std::size_t count) const {
    if (call.children.size() != count) {
      fail(call, "'{}' takes {} argument{}, not {}", printable(call.token.text), count,
           count == 1 ? "" : "s", call.children.size());
    }
  }

  Value expand_call(const Syntax& call) {
    const std::string_view name = call.token.text;
    if (name == "if") return expand_if(call);
    if (name == "min" || name == "max") return expand_extreme(call);
    if (const Operation* function = find_function(name)) {
      expect_arguments(call, function->arity);
      const Value first = expand(call.children[0]);
      return apply(function->op, first, function->arity > 1 ? expand(call.children[1]) : Value{});
    }
    const auto found = definitions_.find(name);
    const bool is_hidden =
        found != definitions_.end() && found->second.statement->left->kind == Kind::call;
    if (const LibraryFunction* function = find_library_function(name); function && !is_hidden)
      return expand_later(call, *function);
    if (found == definitions_.end()) {
      fail(call, "unknown function '{}'; did you mean '{}'?", printable(name),
           name == "ln" ? "log" : nearest_name(name, function_names()));
    }
    const Statement& statement = *found->second.statement;
    expect_arguments(call, statement.left->children.size());
    std::vector<Value> arguments;
    for (const Syntax& child : call.children) arguments.push_back(expand(child));
    const std::size_t enclosing = std::exchange(frame_, locals_.size());
    for (std::size_t i = 0; i < arguments.size(); ++i)
      locals_.emplace_back(statement.left->children[i].token.text, arguments[i]);
    const Value value = expand(statement.right);
    locals_.resize(std::exchange(frame_, enclosing));
    return value;
  }

  Value expand_later(const Syntax& call, const LibraryFunction& function) {
    expect_arguments(call, function.arity);
    std::vector<Symbol> arguments;
    for (const Syntax& child : call.children)
      arguments.push_back({formula_.graph, node(expand(child))});
    return wrap(function.build(arguments).id);
  }

  // A branch that an index rules out is not expanded, so it makes no variables.
  Value expand_if(const Syntax& call) {
    expect_arguments(call, 3);
    const Value condition = expand(call.children[0]);
    if (condition.node == kNoNode) return expand(call.children[condition.number != 0 ? 1 : 2]);
    const NodeId taken = node(expand(call.children[1]));
    return wrap(
        formula_.graph.apply(Op::select, condition.node, taken, node(expand(call.children[2]))));
  }

  Value expand_extreme(const Syntax& call) {
    if (call.children.size() < 2) expect_arguments(call, 2);
    NodeId extreme = node(expand(call.children[0]));
    for (const Syntax& child : std::span(call.children).subspan(1)) {
      const NodeId next = node(expand(child));
      extreme = call.token.text == "min" ? formula_.graph.smaller(extreme, next)
                                         : formula_.graph.larger(extreme, next);
    }
    return wrap(extreme);
  }

  [[nodiscard]] std::vector<std::string> function_names() const {
    std::vector<std::string> names;
    for (const Operation& function : operations()) {
      if (!function.name.empty()) names.emplace_back(function.name);
    }
    for (const LibraryFunction& function : library_functions()) names.emplace_back(function.name);
    names.insert(names.end(), {"min", "max", "if", "sum"});
    for (const auto& [name, definition] : definitions_) {
      if (definition.statement->left->kind == Kind::call) names.emplace_back(name);
    }
    return names;
  }

  std::string_view text_;
  std::vector<Statement> statements_;
  Formula formula_;
  std::unordered_map<std::string_view, Definition> definitions_;
  std::unordered_map<std::string_view, std::size_t> families_;
  std::unordered_map<std::string, NodeId> leaves_;
  std::vector<Rank> ranks_;
  /// Sum indices and arguments. A definition's body sees those from `frame_` on.
  std::vector<std::pair<std::string_view, Value>> locals_;
  std::size_t frame_ = 0;
  /// A model's constraints bring no names of their own.
  std::size_t known_names_ = SIZE_MAX;
  std::size_t steps_ = 0;
  /// The product of the lengths of the sums now open.
  double repeats_ = 1;
  std::size_t depth_ = 0;
};

}  // namespace

Formula read_formula(std::string_view text, FormulaKind kind) { return Expander(text).run(kind); }

}  // namespace superlin::detail
