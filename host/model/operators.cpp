#include "model/operators.hpp"

#include <algorithm>
#include <cmath>

#include "base/refuse.hpp"
#include "graph/degrees.hpp"
#include "graph/derivatives.hpp"
#include "model/number_table.hpp"

namespace superlin {
namespace detail {
namespace {

/// Below this |rate * step|, expconv's weights come from their series, as the closed forms cancel.
constexpr double kSeriesReach = 0.1;
constexpr int kSeriesTerms = 10;
/// A sum with more exponentials than this is convolved like any other function.
constexpr std::size_t kMostExponentials = 32;

std::shared_ptr<Graph> graph_under(std::initializer_list<Expr> operands) {
  auto graph = graph_of(operands);
  if (!graph)
    refuse("an operator over the points needs a predictor or a parameter among its arguments");
  return graph;
}

Expr step_before(const std::shared_ptr<Graph>& graph) {
  return expr_of(graph, node_of(row_fact(*graph, kStepBefore), *graph));
}

Expr convolved(const Expr& r, const Expr& u, Convolution kind) {
  return operate(Op::convolve, r, u, static_cast<double>(kind));
}

/// factor * exp(exponent), where only the exponent depends on the axis, and linearly.
struct Exponential {
  Expr factor, exponent;
};
using ExponentialSum = std::optional<std::vector<Exponential>>;

class Recogniser {
 public:
  Recogniser(Graph& graph, NodeId root, NodeId axis)
      : graph_(graph), axis_(axis), varies_(graph.size()), sums_(graph.size()) {
    const std::vector<NodeId> order = graph.reachable({&root, 1});
    degree_ = degrees(graph, order, [](const Node& leaf) { return leaf.op == Op::column; });
    std::vector<char> is_foreign(graph.size());
    for (const NodeId id : order) {
      const Node node = graph[id];
      const auto any_input = [&](const std::vector<char>& flags) {
        return std::ranges::any_of(node.inputs(), [&](NodeId input) { return flags[input] != 0; });
      };
      is_foreign[id] =
          is_stage(node.op) || (node.op == Op::column && id != axis) || any_input(is_foreign);
      varies_[id] = id == axis || any_input(varies_);
      if (is_foreign[id] == 0) sums_[id] = sum_of(id, node);
    }
    found = sums_[root];
  }

  ExponentialSum found;

  /// The convolution of r with one term, whose values are a geometric sequence.
  Expr convolve(const Expr& r, const Exponential& term, Convolution kind) {
    NodeId exponent = node_of(term.exponent, graph_);
    const NodeId slope = push_forward(graph_, {&exponent, 1}, [&](const Node& leaf) {
      return leaf.op == Op::column ? graph_.constant(1) : kNoNode;
    })[0];
    const Expr position = row_fact(graph_, kPosition), step = row_fact(graph_, kMeanStep);
    const Expr decay = slope == kNoNode ? Expr(0) : expr_of(graph_, slope) * step;
    const NodeId origin = node_of(row_fact(graph_, kOrigin), graph_);
    graph_.substitute({&exponent, 1}, [&](NodeId id) { return id == axis_ ? origin : kNoNode; });
    const Expr ratio = exp(decay), size = term.factor * exp(expr_of(graph_, exponent));
    const Expr causal = operate(Op::scan, ratio, r);
    if (kind == Convolution::causal) return size * causal;
    // What wraps round is the last value, decayed further, less what it has of the rows so far.
    const Expr power = operate(Op::scan, ratio, select(position == 0, ratio, 0));
    return size * (causal * (1 - operate(Op::last, power)) + power * operate(Op::last, causal));
  }

 private:
  ExponentialSum sum_of(NodeId id, const Node& node) {
    if (varies_[id] == 0) return {{{expr_of(graph_, id), 0}}};
    const auto [a, b, c] = node.operands;
    if (node.op == Op::exp && degree_[a] == 1) return {{{1, expr_of(graph_, a)}}};
    if (is_leaf(node.op) ||
        !std::ranges::all_of(node.inputs(), [&](NodeId k) { return sums_[k].has_value(); }))
      return std::nullopt;
    std::vector<Exponential> terms;
    const auto& left = *sums_[a];
    const auto& right = *sums_[node.inputs().back()];
    if (node.op == Op::add || node.op == Op::sub || node.op == Op::neg) {
      if (node.op != Op::neg) terms = left;
      for (const auto& [factor, exponent] : right)
        terms.push_back({node.op == Op::add ? factor : -factor, exponent});
    } else if (node.op == Op::mul || node.op == Op::square) {
      for (const Exponential& p : left) {
        for (const Exponential& q : right)
          terms.push_back({p.factor * q.factor, p.exponent + q.exponent});
      }
    } else if (node.op == Op::div && varies_[b] == 0) {
      for (const auto& [factor, exponent] : left)
        terms.push_back({factor / right[0].factor, exponent});
    }
    return terms.empty() || terms.size() > kMostExponentials ? std::nullopt : ExponentialSum(terms);
  }

  Graph& graph_;
  NodeId axis_;
  std::vector<char> varies_;
  std::vector<int> degree_;
  std::vector<ExponentialSum> sums_;
};

NodeId as_scans(Graph& graph, const Node& node, NodeId axis) {
  const auto kind = static_cast<Convolution>(graph[node.operands[2]].index());
  for (int side = 1; side >= 0 && kind != Convolution::same; --side) {
    Recogniser recogniser(graph, node.operands[side], axis);
    if (!recogniser.found) continue;
    Expr sum = 0;
    for (const Exponential& term : *recogniser.found)
      sum += recogniser.convolve(expr_of(graph, node.operands[1 - side]), term, kind);
    return node_of(sum, graph);
  }
  return kNoNode;
}

Expr table_number(Graph& graph, const std::shared_ptr<const NumberTable>& table) {
  const auto found = std::ranges::find(graph.tables, table);
  const auto number = static_cast<double>(found - graph.tables.begin());
  if (found == graph.tables.end()) graph.tables.push_back(table);
  return number;
}

}  // namespace

NodeId list_of(Graph& graph, std::span<const NodeId> items) {
  NodeId list = graph.constant(0);
  for (std::size_t k = items.size(); k-- > 0;) list = graph.apply(Op::pair, items[k], list);
  return list;
}

std::vector<NodeId> items_of(const Graph& graph, NodeId list) {
  std::vector<NodeId> items;
  for (; graph[list].op == Op::pair; list = graph[list].operands[1])
    items.push_back(graph[list].operands[0]);
  return items;
}

Expr row_fact(Graph& graph, RowFact fact) {
  return expr_of(graph, graph.apply(Op::row_fact, graph.constant(fact)));
}

bool has_stage(const Graph& graph, NodeId root) {
  return graph.reaches(root, [](const Node& node) { return is_stage(node.op); });
}

void recognise_exponentials(Graph& graph, std::span<NodeId> roots, std::size_t axis) {
  const NodeId axis_leaf = graph.leaf(Op::column, axis);
  // A rewrite keeps its other operand as it was, so each level of nesting takes a round.
  for (bool changed = true; std::exchange(changed, false);) {
    graph.substitute(roots, [&](NodeId id) {
      const Node node = graph[id];
      const NodeId scans = node.op == Op::convolve ? as_scans(graph, node, axis_leaf) : kNoNode;
      changed = changed || scans != kNoNode;
      return scans;
    });
  }
}

}  // namespace detail

using detail::convolved;
using detail::Op;
using detail::operate;
using detail::step_before;
using detail::table_number;

Expr MeasuredCurve::operator()(const std::vector<Expr>& place) const {
  if (place.size() != dimensions())
    detail::refuse("the curve takes {} coordinates, not {}", dimensions(), place.size());
  const auto graph = detail::graph_of(place);
  if (!graph) detail::refuse("a curve's place needs a predictor or a parameter in it");
  std::vector<detail::NodeId> nodes;
  for (const Expr& coordinate : place) nodes.push_back(node_of(coordinate, *graph));
  return operate(Op::lookup, table_number(*graph, table_), expr_of(graph, list_of(*graph, nodes)));
}

namespace special {

Expr cumsum(const Operand& u) { return operate(Op::scan, 1, u.expr); }
Expr total(const Operand& u) { return operate(Op::last, cumsum(u)); }
Expr largest(const Operand& u) { return operate(Op::last, operate(Op::running_max, u.expr)); }

Expr integral(const Operand& u) {
  const Expr sides = u.expr + operate(Op::previous, u.expr);
  return cumsum(sides * 0.5 * step_before(detail::graph_under({u.expr})));
}

Expr conv(const Operand& r, const Operand& u) {
  return convolved(r.expr, u.expr, detail::Convolution::causal);
}
Expr conv_periodic(const Operand& r, const Operand& u) {
  return convolved(r.expr, u.expr, detail::Convolution::periodic);
}
Expr conv_same(const Operand& r, const Operand& u) {
  return convolved(r.expr, u.expr, detail::Convolution::same);
}

// Over a step of length h, with x = rate * h, the two ends of u weigh h * (whole - earlier) and h *
// earlier.
Expr expconv(const Operand& u, const Operand& rate) {
  const auto graph = detail::graph_under({u.expr, rate.expr});
  const Expr step = step_before(graph), x = rate.expr * step, decay = exp(-x);
  Expr series = 0;
  for (int k = detail::kSeriesTerms; k-- > 0;) series = (k + 1) / std::tgamma(k + 3) - x * series;
  const Condition is_short = abs(x) < detail::kSeriesReach;
  const Expr inverse = 1 / x, whole = select(is_short, decay + x * series, (1 - decay) * inverse);
  const Expr earlier = select(is_short, series, (whole - decay) * inverse);
  const Expr before = operate(Op::previous, expr_of(graph, node_of(u.expr, *graph)));
  return operate(Op::scan, decay, u.expr * ((whole - earlier) * step) + before * (earlier * step));
}

Expr along_axis(const Operand& column, const Operand& place) {
  return operate(Op::along_axis, column.expr, place.expr);
}

Expr held(const Operand& column) { return operate(Op::held, column.expr); }

Expr linear_map(const SparseRows& matrix, const Operand& u) {
  const std::size_t rows = std::max<std::size_t>(matrix.offsets.size(), 1) - 1;
  if (rows == 0 || matrix.offsets[0] != 0 || !std::ranges::is_sorted(matrix.offsets) ||
      matrix.offsets.back() != matrix.weights.size() ||
      matrix.columns.size() != matrix.weights.size() ||
      std::ranges::any_of(matrix.columns, [&](std::size_t column) { return column >= rows; }))
    detail::refuse(
        "the matrix must be square, with offsets that rise from 0 to its number of entries");
  const auto table = std::make_shared<detail::NumberTable>();
  table->matrix = matrix;
  return operate(Op::transform, table_number(*detail::graph_under({u.expr}), table), u.expr);
}

}  // namespace special
}  // namespace superlin
