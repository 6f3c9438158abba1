#include "graph/recording.hpp"

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "graph/functions.hpp"

namespace superlin {
namespace detail {

struct ExprAccess {
  static Expr wrap(const std::shared_ptr<Graph>& graph, NodeId node) {
    Expr expr;
    expr.graph_ = graph;
    expr.node_ = node;
    return expr;
  }

  static NodeId node(const Expr& expr, Graph& graph) {
    if (!expr.graph_) return graph.constant(expr.constant_);
    if (expr.graph_.get() != &graph) refuse("an expression from another traced function was used");
    return expr.node_;
  }

  static Expr apply(Op op, const Expr& a, const Expr& b = {}, const Expr& c = {}) {
    const auto& graph = a.graph_ ? a.graph_ : b.graph_ ? b.graph_ : c.graph_;
    if (!graph) return operation(op).evaluate(a.constant_, b.constant_, c.constant_);
    const NodeId first = node(a, *graph);
    const NodeId second = arity(op) > 1 ? node(b, *graph) : kNoNode;
    const NodeId third = arity(op) > 2 ? node(c, *graph) : kNoNode;
    return wrap(graph, graph->apply(op, first, second, third));
  }

  static Expr extreme(NodeId (Graph::*pick)(NodeId, NodeId), const Expr& a, const Expr& b) {
    const auto graph = a.graph_ ? a.graph_ : b.graph_ ? b.graph_ : std::make_shared<Graph>();
    const NodeId first = node(a, *graph);
    const NodeId picked = ((*graph).*pick)(first, node(b, *graph));
    const auto constant = graph->constant_value(picked);
    return constant ? Expr(*constant) : wrap(graph, picked);
  }

  static Expr call(std::string_view name, std::initializer_list<Expr> operands) {
    std::shared_ptr<Graph> graph;
    for (const Expr& operand : operands) graph = graph ? graph : operand.graph_;
    if (!graph) graph = std::make_shared<Graph>();
    std::vector<Symbol> arguments;
    for (const Expr& operand : operands) arguments.push_back({*graph, node(operand, *graph)});
    const NodeId result = find_library_function(name)->build(arguments).id;
    const auto constant = graph->constant_value(result);
    return constant ? Expr(*constant) : wrap(graph, result);
  }

  static const std::shared_ptr<Graph>& graph(const Expr& expr) { return expr.graph_; }
  static bool is_zero(const Expr& expr) {
    return expr.graph_ ? expr.graph_->is(expr.node_, 0) : expr.constant_ == 0;
  }

  static Condition condition(const Expr& truth) {
    Condition result;
    result.truth_ = truth;
    return result;
  }
  static Condition reversed(Condition condition) {
    condition.is_reversed_ = true;
    return condition;
  }
  static bool is_reversed(const Condition& condition) { return condition.is_reversed_; }
  static const Expr& truth(const Condition& condition) { return condition.truth_; }
};

Symbols make_symbols(const std::shared_ptr<Graph>& graph, Op leaf, std::size_t count) {
  Symbols symbols;
  for (std::size_t i = 0; i < count; ++i)
    symbols.push_back(ExprAccess::wrap(graph, graph->leaf(leaf, i)));
  return symbols;
}

Expr expr_of(const std::shared_ptr<Graph>& graph, NodeId node) {
  return ExprAccess::wrap(graph, node);
}

Expr expr_of(Graph& graph, NodeId node) {
  return ExprAccess::wrap({std::shared_ptr<Graph>(), &graph}, node);
}

std::shared_ptr<Graph> graph_of(std::span<const Expr> operands) {
  for (const Expr& operand : operands) {
    if (ExprAccess::graph(operand)) return ExprAccess::graph(operand);
  }
  return nullptr;
}

Expr operate(Op op, const Expr& a, const Expr& b, const Expr& c) {
  if (is_stage(op) && !graph_of(std::array{a, b, c}))
    refuse("an operator over the points needs a predictor or a parameter among its arguments");
  return ExprAccess::apply(op, a, b, c);
}

bool is_zero(const Expr& expr) { return ExprAccess::is_zero(expr); }

NodeId node_of(const Expr& expr, Graph& graph) { return ExprAccess::node(expr, graph); }

std::optional<Constraint> constraint_of(const Condition& condition, Graph& graph) {
  const Node test = graph[node_of(ExprAccess::truth(condition), graph)];
  if (test.op != Op::less && test.op != Op::less_equal && test.op != Op::equal) return std::nullopt;
  const auto [a, b, c] = test.operands;
  if (ExprAccess::is_reversed(condition))
    return Constraint{graph.apply(Op::sub, b, a), Relation::at_least};
  return Constraint{graph.apply(Op::sub, a, b),
                    test.op == Op::equal ? Relation::equal : Relation::at_most};
}

}  // namespace detail

using detail::Op;
using Access = detail::ExprAccess;

Expr operator+(const Expr& a, const Expr& b) { return Access::apply(Op::add, a, b); }
Expr operator-(const Expr& a, const Expr& b) { return Access::apply(Op::sub, a, b); }
Expr operator*(const Expr& a, const Expr& b) { return Access::apply(Op::mul, a, b); }
Expr operator/(const Expr& a, const Expr& b) { return Access::apply(Op::div, a, b); }
Expr operator-(const Expr& a) { return Access::apply(Op::neg, a); }
Expr pow(const Expr& a, const Expr& b) { return Access::apply(Op::pow, a, b); }
Expr atan2(const Expr& a, const Expr& b) { return Access::apply(Op::atan2, a, b); }
Expr min(const Expr& a, const Expr& b) { return Access::extreme(&detail::Graph::smaller, a, b); }
Expr max(const Expr& a, const Expr& b) { return Access::extreme(&detail::Graph::larger, a, b); }

Symbols product(std::span<const double> matrix, const Symbols& x) {
  // A shorter sum is cheap as it is, and so is one that leaves out most variables.
  constexpr std::size_t kLeastKept = 32, kMostSparsity = 8;
  if (x.empty() || matrix.size() % x.size() != 0)
    detail::refuse("the matrix has {} numbers: it needs rows of {}", matrix.size(), x.size());
  const auto graph = detail::graph_of(x);
  const std::size_t n = graph ? graph->products.variables : 0;
  std::vector<std::size_t> places;
  for (const Expr& symbol : x) {
    const detail::Node node = n > 0 ? (*graph)[detail::node_of(symbol, *graph)] : detail::Node();
    if (node.op == Op::variable && std::cmp_less(node.index(), n)) places.push_back(node.index());
  }
  Symbols sums;
  for (; !matrix.empty(); matrix = matrix.subspan(x.size())) {
    const auto row = matrix.first(x.size());
    const std::size_t filled = x.size() - std::ranges::count(row, 0.0);
    if (places.size() == x.size() && filled >= kLeastKept && n <= kMostSparsity * filled &&
        std::ranges::all_of(row, [](double entry) { return std::isfinite(entry); })) {
      std::vector<double>& rows = graph->products.rows;
      const std::size_t first = rows.size();
      rows.resize(first + n);
      for (std::size_t k = 0; k < row.size(); ++k) rows[first + places[k]] += row[k];
      sums.push_back(detail::expr_of(graph, graph->leaf(Op::variable, n + first / n)));
      continue;
    }
    Expr& sum = sums.emplace_back(0);
    for (std::size_t k = 0; k < row.size(); ++k) sum += row[k] * x[k];
  }
  return sums;
}

#define DEFINE(name) \
  Expr name(const Expr& a) { return Access::apply(Op::name, a); }
SUPERLIN_LIBRARY_FUNCTIONS(DEFINE)
DEFINE(sqrt)
DEFINE(abs)

namespace special {
#define UNARY(name) \
  Expr name(const Operand& a) { return Access::call(#name, {a.expr}); }
#define BINARY(name) \
  Expr name(const Operand& a, const Operand& b) { return Access::call(#name, {a.expr, b.expr}); }
#define EACH_UNARY(X) \
  X(erfc)             \
  X(erfcx)            \
  X(asinh)            \
  X(acosh)            \
  X(atanh)            \
  X(log2) X(sinc) X(sign) X(floor) X(ceil) X(round) X(gamma) X(lgamma) X(j0) X(j1) X(i0) X(i1)
EACH_UNARY(UNARY)
UNARY(i0e)
UNARY(i1e)
UNARY(k0)
UNARY(k1)
UNARY(log_ndtr)
UNARY(digamma)
UNARY(lambertw)
BINARY(gammainc)
BINARY(hypot)
BINARY(faddeeva_real)
BINARY(faddeeva_imag)
Expr voigt(const Operand& x, const Operand& sigma, const Operand& gamma) {
  return Access::call("voigt", {x.expr, sigma.expr, gamma.expr});
}
}  // namespace special

Condition operator<(const Expr& a, const Expr& b) {
  return Access::condition(Access::apply(Op::less, a, b));
}
Condition operator<=(const Expr& a, const Expr& b) {
  return Access::condition(Access::apply(Op::less_equal, a, b));
}
Condition operator>(const Expr& a, const Expr& b) { return Access::reversed(b < a); }
Condition operator>=(const Expr& a, const Expr& b) { return Access::reversed(b <= a); }
Condition operator==(const Expr& a, const Expr& b) {
  return Access::condition(Access::apply(Op::equal, a, b));
}
Condition operator!(const Condition& a) { return Access::condition(1 - Access::truth(a)); }
Condition operator&&(const Condition& a, const Condition& b) {
  return Access::condition(Access::truth(a) * Access::truth(b));
}
Expr select(const Condition& condition, const Expr& p, const Expr& q) {
  return Access::apply(Op::select, Access::truth(condition), p, q);
}

}  // namespace superlin
