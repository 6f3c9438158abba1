#include "formula/expander.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <utility>

#include "base/limits.hpp"
#include "base/text.hpp"
#include "model/ode/system.hpp"

namespace superlin::detail {
namespace {

using Kind = Syntax::Kind;

const Operation* find_function(std::string_view name) {
  const auto found = std::ranges::find(operations(), name, &Operation::name);
  return found == operations().end() ? nullptr : &*found;
}

bool is_builtin(std::string_view name) {
  return find_function(name) != nullptr || name == "if" || name == "min" || name == "max";
}

/// A value of pick(), which holds from an index on.
struct Option {
  double from;
  NodeId value;
};

/// By halves, so that the depth grows only with the logarithm of the options.
NodeId chosen_among(Graph& graph, NodeId index, std::span<const Option> options) {
  if (options.size() == 1) return options[0].value;
  const std::size_t half = options.size() / 2;
  const NodeId is_early = graph.apply(Op::less, index, graph.constant(options[half].from)),
               early = chosen_among(graph, index, options.first(half));
  return graph.apply(Op::select, is_early, early,
                     chosen_among(graph, index, options.subspan(half)));
}

}  // namespace

NodeId Expander::node(Value value) {
  if (value.imaginary != kNoNode)
    refuse_at(
        text_, position_,
        "a real number is needed here: take real(), imag(), abs() or arg() of the complex one");
  return value.node != kNoNode ? value.node : formula_.graph.constant(value.number);
}

Value Expander::wrap(NodeId id) {
  const auto number = formula_.graph.constant_value(id);
  return number ? Value{.number = *number} : Value{.node = id};
}

ComplexExpr Expander::complex(Value value) {
  const NodeId imaginary = std::exchange(value.imaginary, kNoNode);
  return {expr_of(formula_.graph, node(value)),
          imaginary == kNoNode ? 0 : expr_of(formula_.graph, imaginary)};
}

Value Expander::wrap(const ComplexExpr& z) {
  Value value = wrap(node_of(z.re, formula_.graph));
  if (!is_zero(z.im)) value = {node(value), 0, node_of(z.im, formula_.graph)};
  return value;
}

Value Expander::apply(Op op, Value a, Value b) {
  if (a.imaginary != kNoNode || b.imaginary != kNoNode) {
    if (const auto z = operate_on_complex(op, complex(a), complex(b))) return wrap(*z);
  }
  if (a.node == kNoNode && b.node == kNoNode)
    return {.number = operation(op).evaluate(a.number, b.number, 0)};
  const NodeId first = node(a);
  return wrap(formula_.graph.apply(op, first, arity(op) > 1 ? node(b) : kNoNode));
}

void Expander::define(const Statement& statement) {
  if (!statement.left) {
    refuse_at(text_, statement.position,
              "only the last statement may be a bare expression; to continue a line, end it with "
              "the operator");
  }
  const Syntax& left = *statement.left;
  const std::string_view name = left.token.text;
  const auto is_name = [](const Syntax& syntax) { return syntax.kind == Kind::name; };
  if (!is_name(left) && (left.kind != Kind::call || !std::ranges::all_of(left.children, is_name))) {
    if (left.kind == Kind::call && left.children.size() == 1 &&
        left.children[0].kind == Kind::number)
      fail(left,
           "'{0}' has an initial value, but no derivative such as {0}' = ...; a definition looks "
           "like 'f(u) = ...'",
           printable(name));
    fail(left, "a definition looks like 'a = ...' or 'f(u, v) = ...'");
  }
  if (left.kind == Kind::call && is_builtin(name)) fail(left, "'{}' is a built-in function", name);
  const Definition definition{&statement, is_name(left) ? expand(statement.right) : Value{}};
  if (state_names.contains(name))
    fail(left, "'{0}' is a state: give its initial value as {0}(0) = ...", printable(name));
  if (families_.contains(name)) fail(left, "'{}' is used before it is defined", printable(name));
  if (!definitions.emplace(name, definition).second)
    fail(left, "'{}' is defined twice", printable(name));
}

Value Expander::expand(const Syntax& syntax) {
  if (++steps_ > kMaxExpansionSteps)
    fail(syntax, "writing out the formula exceeds the limit of {} steps", kMaxExpansionSteps);
  position_ = syntax.token.position;
  switch (syntax.kind) {
    case Kind::number:
      if (syntax.token.text.ends_with('j')) return wrap(ComplexExpr(0, syntax.token.number));
      return {.number = syntax.token.number};
    case Kind::name:
      return expand_name(syntax);
    default:
      break;
  }
  // A level of the text is up to five of the tree; definitions add the levels of their bodies.
  if (++depth_ > 5 * kMaxNesting)
    fail(syntax, "definitions are recursive, or nest past the limit of {} levels", kMaxNesting);
  const std::optional<Value> intercepted = intercept ? intercept(syntax) : std::nullopt;
  if (!intercepted && syntax.kind == Kind::applied) fail(syntax, "a product needs '*'");
  const Value value = intercepted                    ? *intercepted
                      : syntax.kind == Kind::indexed ? expand_indexed(syntax)
                      : syntax.kind == Kind::call    ? expand_call(syntax)
                      : syntax.kind == Kind::sum     ? expand_sum(syntax)
                      : syntax.kind == Kind::chain   ? expand_chain(syntax)
                                                     : apply(Op::neg, expand(syntax.children[0]));
  --depth_;
  position_ = syntax.token.position;
  return value;
}

Value Expander::or_at_rest(const std::string& name, Value value) {
  const auto found = changed_at_rest.find(name);
  if (found == changed_at_rest.end()) return value;
  Graph& graph = formula_.graph;
  return {.node = graph.apply(Op::select, graph.leaf(Op::problem_constant, 0),
                              graph.leaf(Op::problem_constant, found->second), node(value))};
}

Value Expander::expand_name(const Syntax& syntax) {
  const std::string_view name = syntax.token.text;
  for (std::size_t i = locals_.size(); i-- > frame_;) {
    if (locals_[i].first == name) return locals_[i].second;
  }
  if (const auto found = definitions.find(name); found != definitions.end()) {
    if (found->second.statement->left->kind == Kind::call)
      fail(syntax, "'{}' needs arguments", printable(name));
    found->second.is_used = true;
    return or_at_rest(std::string(name), found->second.value);
  }
  if (state_names.contains(name))
    return {.node = formula_.graph.leaf(Op::row_constant, state_of(syntax))};
  if (syntax.token.kind == TokenKind::name && (name == "pi" || name == "π"))
    return {.number = std::numbers::pi};
  if (const std::optional<Value> value = intercept ? intercept(syntax) : std::nullopt)
    return *value;
  return or_at_rest(std::string(name), free_name(syntax, std::string(name), {}));
}

std::string Expander::full_name(const Syntax& syntax, std::vector<long long>* indices) {
  if (syntax.kind != Kind::name && syntax.kind != Kind::indexed) fail(syntax, "expected a name");
  std::string name(syntax.token.text);
  for (const Syntax& child : syntax.children) {
    const long long index = whole_number(child, "an index");
    name += &child == syntax.children.data() ? '[' : ',';
    name += std::to_string(index);
    if (indices != nullptr) indices->push_back(index);
  }
  if (syntax.kind == Kind::indexed) name += ']';
  return name;
}

std::size_t Expander::state_of(const Syntax& syntax) {
  const std::string name = full_name(syntax);
  const std::size_t number = std::ranges::find(states, name, &State::name) - states.begin();
  if (number == kMostStates) fail(syntax, "the states exceed the limit of {}", kMostStates);
  if (number == states.size()) states.push_back({name, syntax.token.position});
  return number;
}

Value Expander::expand_indexed(const Syntax& syntax) {
  const std::string_view stem = syntax.token.text;
  if (definitions.contains(stem))
    fail(syntax, "'{}' is a definition, and has no indices", printable(stem));
  if (state_names.contains(stem))
    return {.node = formula_.graph.leaf(Op::row_constant, state_of(syntax))};
  std::vector<long long> indices;
  const std::string name = full_name(syntax, &indices);
  return or_at_rest(name, free_name(syntax, name, std::move(indices)));
}

Value Expander::free_name(const Syntax& syntax, const std::string& name,
                          std::vector<long long> indices) {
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

long long Expander::whole_number(const Syntax& syntax, std::string_view role) {
  const Value value = expand(syntax);
  if (value.node != kNoNode)
    fail(syntax, "{} cannot depend on a variable: define its names first, as in 'n = 10; ...'",
         role);
  if (value.number != std::trunc(value.number) || std::abs(value.number) > 1e15) {
    fail(syntax, "{} must be a whole number within the limit of 1e15, not {}", role, value.number);
  }
  return static_cast<long long>(value.number);
}

Value Expander::expand_sum(const Syntax& syntax) {
  Value total;
  repeat(syntax, [&] { total = apply(Op::add, total, expand(syntax.children[2])); });
  return total;
}

void Expander::repeat(const Syntax& syntax, const std::function<void()>& body) {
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

Value Expander::expand_chain(const Syntax& syntax) {
  Value total = expand(syntax.children[0]);
  for (const Syntax& child : std::span(syntax.children).subspan(1))
    total = join(child.joined_by, total, expand(child));
  return total;
}

Value Expander::join(std::string_view symbol, Value a, Value b) {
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

void Expander::expect_arguments(const Syntax& call, std::size_t count) const {
  if (call.children.size() != count) {
    fail(call, "'{}' takes {} argument{}, not {}", printable(call.token.text), count,
         count == 1 ? "" : "s", call.children.size());
  }
}

Value Expander::expand_call(const Syntax& call) {
  const std::string_view name = call.token.text;
  if (const auto curve = curves_.find(std::string(name)); curve != curves_.end())
    return expand_curve(call, curve->second);
  if (name == "if") return expand_if(call);
  if (name == "min" || name == "max") return expand_extreme(call);
  if (const Operation* function = find_function(name)) {
    expect_arguments(call, function->arity);
    const Value first = expand(call.children[0]);
    return apply(function->op, first, function->arity > 1 ? expand(call.children[1]) : Value{});
  }
  const auto found = definitions.find(name);
  const bool is_hidden =
      found != definitions.end() && found->second.statement->left->kind == Kind::call;
  if (const LibraryFunction* function = find_library_function(name); function && !is_hidden)
    return expand_later(call, *function);
  const auto builtin = std::ranges::find(builtins(), name, &Builtin::name);
  if (builtin != builtins().end() && !is_hidden) return expand_builtin(call, *builtin);
  if (name == "pick" && !is_hidden && call.children.size() > 1) return expand_pick(call);
  if (found == definitions.end())
    return name == "held" && kind_ == FormulaKind::model ? expand_held(call) : expand_unknown(call);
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

Value Expander::expand_later(const Syntax& call, const LibraryFunction& function) {
  expect_arguments(call, function.arity);
  std::vector<Symbol> arguments;
  for (const Syntax& child : call.children)
    arguments.push_back({formula_.graph, node(expand(child))});
  return wrap(function.build(arguments).id);
}

Value Expander::expand_builtin(const Syntax& call, const Builtin& builtin) {
  if (builtin.is_operator && kind_ != FormulaKind::model)
    fail(call, "'{}' works over the points of a fit, so only a model can use it", builtin.name);
  expect_arguments(call, builtin.arity);
  const ComplexExpr first = complex(expand(call.children[0]));
  return wrap(
      builtin.build(first, complex(builtin.arity > 1 ? expand(call.children[1]) : Value{})));
}

Value Expander::expand_curve(const Syntax& call, const MeasuredCurve& curve) {
  expect_arguments(call, curve.dimensions());
  std::vector<Expr> place;
  for (const Syntax& child : call.children)
    place.push_back(expr_of(formula_.graph, node(expand(child))));
  return {.node = node_of(curve(place), formula_.graph)};
}

NodeId Expander::column(const Syntax& syntax, std::string_view taker) {
  const std::string name(syntax.token.text);
  if (syntax.kind != Kind::name || definitions.contains(name) || state_names.contains(name))
    fail(syntax, "{} takes the name of a column", taker);
  try {
    fail(syntax, "{} takes a column, and the data have none called '{}'", taker, printable(name));
  } catch (const InputError& error) {
    formula_.called.try_emplace(name, error.what());
  }
  return free_name(syntax, name, {}).node;
}

Value Expander::expand_held(const Syntax& call) {
  expect_arguments(call, 1);
  const NodeId held = formula_.graph.apply(Op::held, column(call.children[0], "held"));
  return or_at_rest(std::string(call.children[0].token.text), {.node = held});
}

// In a model it may be a column, which only the table can tell.
Value Expander::expand_unknown(const Syntax& call) {
  const std::string name(call.token.text);
  if (state_names.contains(name))
    fail(call, "write the state as '{}': it has no arguments, and no delay", printable(name));
  try {
    fail(call, "unknown function '{}'; did you mean '{}'?", printable(name),
         name == "ln" ? "log" : nearest_name(name, function_names()));
  } catch (const InputError& error) {
    if (kind_ != FormulaKind::model || call.children.size() != 1) throw;
    formula_.called.try_emplace(name, error.what());
  }
  const NodeId column = free_name(call, name, {}).node;
  return or_at_rest(
      name, {.node = formula_.graph.apply(Op::along_axis, column, node(expand(call.children[0])))});
}

// A branch that an index rules out is not expanded, so it makes no variables.
Value Expander::expand_if(const Syntax& call) {
  expect_arguments(call, 3);
  const Value condition = expand(call.children[0]);
  if (condition.node == kNoNode) return expand(call.children[condition.number != 0 ? 1 : 2]);
  const Expr test = expr_of(formula_.graph, node(condition));
  const ComplexExpr taken = complex(expand(call.children[1])),
                    other = complex(expand(call.children[2]));
  return wrap(ComplexExpr(operate(Op::select, test, taken.re, other.re),
                          operate(Op::select, test, taken.im, other.im)));
}

Value Expander::expand_extreme(const Syntax& call) {
  if (call.children.size() < 2) expect_arguments(call, 2);
  NodeId extreme = node(expand(call.children[0]));
  for (const Syntax& child : std::span(call.children).subspan(1)) {
    const NodeId next = node(expand(child));
    extreme = call.token.text == "min" ? formula_.graph.smaller(extreme, next)
                                       : formula_.graph.larger(extreme, next);
  }
  return wrap(extreme);
}

Value Expander::expand_pick(const Syntax& call) {
  const NodeId index = node(expand(call.children[0])), none = node({.number = std::nan("")});
  std::vector<Option> options{{0, none}};
  for (std::size_t k = 1; k <= call.children.size(); ++k) {
    const NodeId value = k < call.children.size() ? node(expand(call.children[k])) : none;
    if (value != options.back().value) options.push_back({static_cast<double>(k) - 0.5, value});
  }
  return wrap(chosen_among(formula_.graph, index, options));
}

std::vector<std::string> Expander::function_names() const {
  std::vector<std::string> names;
  for (const Operation& function : operations()) {
    if (!function.name.empty()) names.emplace_back(function.name);
  }
  for (const LibraryFunction& function : library_functions()) names.emplace_back(function.name);
  for (const Builtin& builtin : builtins()) names.emplace_back(builtin.name);
  names.insert(names.end(), {"min", "max", "if", "sum", "pick"});
  for (const auto& [name, definition] : definitions) {
    if (definition.statement->left->kind == Kind::call) names.emplace_back(name);
  }
  return names;
}

void Expander::order_names() {
  formula_.order.resize(ranks_.size());
  std::iota(formula_.order.begin(), formula_.order.end(), 0);
  std::ranges::sort(formula_.order, {},
                    [&](std::size_t i) { return std::tie(ranks_[i].family, ranks_[i].indices); });
}

}  // namespace superlin::detail
