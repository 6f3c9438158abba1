#include "graph/cheapen.hpp"

#include <algorithm>
#include <cmath>
#include <map>
#include <set>

#include "graph/degrees.hpp"
#include "graph/domains.hpp"
#include "graph/symbol.hpp"

namespace superlin::detail {

namespace {

/// As Graph::substitute, but `replace(id, node, copy)` may build on the operands' copies.
void rebuild(Graph& graph, std::span<NodeId> roots, const auto& replace) {
  std::vector<NodeId> copies(graph.size());
  const auto copy = [&](NodeId id) { return id == kNoNode ? kNoNode : copies[id]; };
  for (const NodeId id : graph.reachable(roots)) {
    const Node node = graph[id];
    const auto [a, b, c] = node.operands;
    copies[id] = is_leaf(node.op) ? id : replace(id, node, copy);
    if (copies[id] == kNoNode) copies[id] = graph.apply(node.op, copy(a), copy(b), copy(c));
  }
  for (NodeId& root : roots) root = copies[root];
}

// 0^e and (-1)^e, with the values that pow gives. A call of pow costs as much as evaluating several
// points, which matters in a fit of few points.
Symbol power_of_zero(Symbol exponent) {
  const Symbol zero = exponent.of(0);
  return select(zero < exponent, zero,
                select(exponent < zero, zero.of(HUGE_VAL), exponent + zero.of(1)));
}

Symbol power_of_minus_one(Symbol exponent) {
  const auto is_whole = [](Symbol x) { return x.call(Op::floor).call(Op::equal, x); };
  return select(is_whole(exponent),
                select(is_whole(exponent * exponent.of(0.5)), exponent.of(1), exponent.of(-1)),
                exponent.of(std::nan("")));
}

constexpr int kNoData = -1, kSeveralData = -2;

/// By node, for those in `order`: the one column that it reads, or one of the above.
std::vector<int> columns_read(const Graph& graph, std::span<const NodeId> order) {
  std::vector<int> read(graph.size(), kNoData);
  for (const NodeId id : order) {
    if (graph[id].op == Op::column) read[id] = graph[id].index();
    for (const NodeId input : graph[id].inputs()) {
      if (read[input] != kNoData)
        read[id] = read[id] == kNoData || read[id] == read[input] ? read[input] : kSeveralData;
    }
  }
  return read;
}

std::ptrdiff_t work_at_each_point(const Graph& graph, std::span<const NodeId> roots) {
  const std::vector<NodeId> order = graph.reachable(roots);
  const std::vector<int> read = columns_read(graph, order);
  return std::ranges::count_if(
      order, [&](NodeId id) { return read[id] != kNoData && graph[id].op != Op::neg; });
}

/// A sum of terms of one sign, each of which reads one column.
struct ByColumn {
  std::map<int, NodeId> terms;
  /// 0 where that depends on the parameters.
  int sign = 0;
};

std::optional<ByColumn> by_column(Graph& graph, NodeId id, const std::vector<int>& read,
                                  const std::vector<Sign>& known, int depth = 8) {
  const Op op = graph[id].op;
  NodeId a = graph[id].operands[0], b = graph[id].operands[1];
  const auto of = [&](NodeId part) { return by_column(graph, part, read, known, depth - 1); };
  const auto negated = [&](std::optional<ByColumn> sum) {
    if (!sum) return sum;
    for (auto& [column, term] : sum->terms) term = graph.apply(Op::neg, term);
    sum->sign = -sum->sign;
    return sum;
  };
  if (read[id] == kNoData || depth == 0) return std::nullopt;
  if (read[id] >= 0 && known[id] != Sign::unknown) return ByColumn{{{read[id], id}}, 1};
  if (op == Op::neg) return negated(of(a));
  if (op == Op::mul) {
    if (read[a] != kNoData) std::swap(a, b);
    std::optional<ByColumn> sum = read[a] == kNoData ? of(b) : std::nullopt;
    if (!sum) return sum;
    for (auto& [column, term] : sum->terms) term = graph.apply(Op::mul, a, term);
    sum->sign *= known[a] != Sign::unknown ? 1 : graph.constant_value(a) ? -1 : 0;
    return sum;
  }
  if (op != Op::add && op != Op::sub) return std::nullopt;
  std::optional<ByColumn> sum = of(a);
  const std::optional<ByColumn> other = op == Op::add ? of(b) : negated(of(b));
  if (!sum || !other || sum->sign == 0 || sum->sign != other->sign) return std::nullopt;
  for (const auto& [column, term] : other->terms) {
    const auto [found, is_new] = sum->terms.try_emplace(column, term);
    if (!is_new) found->second = graph.apply(Op::add, found->second, term);
  }
  return sum;
}

}  // namespace

Graph cheapen(const Graph& source, std::span<NodeId> roots) {
  const std::vector<NodeId> order = source.reachable(roots);
  const std::vector<char> as_written = decides_an_edge(source, order);
  Graph graph;
  std::vector<NodeId> copies(source.size());
  std::vector<char> has_data(source.size());
  const auto copy = [&](NodeId id) { return id == kNoNode ? kNoNode : copies[id]; };
  const auto inverse = [&](NodeId id) { return graph.apply(Op::div, graph.constant(1), id); };
  for (const NodeId id : order) {
    const Node& node = source[id];
    const auto [a, b, c] = node.operands;
    has_data[id] = static_cast<char>(
        node.op == Op::column ||
        std::ranges::any_of(node.inputs(), [&](NodeId input) { return has_data[input]; }));
    if (is_leaf(node.op)) {
      copies[id] =
          node.op == Op::constant ? graph.constant(node.value) : graph.leaf(node.op, node.index());
    } else if (node.op == Op::div && has_data[a] && !has_data[b] && !as_written[id]) {
      // The inverse is then computed once, and not for each point.
      copies[id] = graph.apply(Op::mul, copy(a), inverse(copy(b)));
    } else if (node.op == Op::pow && is_expanded_power(-source.constant_value(b).value_or(0.5))) {
      // Powers of one inverse share it, as r^-6 and r^-12 do.
      const NodeId exponent = graph.constant(-source[b].value);
      copies[id] = as_written[id] ? inverse(graph.apply(Op::pow, copy(a), exponent))
                                  : graph.apply(Op::pow, inverse(copy(a)), exponent);
    } else {
      copies[id] = graph.apply(node.op, copy(a), copy(b), copy(c));
    }
  }
  for (NodeId& root : roots) root = copies[root];
  return graph;
}

void share_inverses(Graph& graph, std::span<NodeId> roots, std::span<const NodeId> values) {
  const std::vector<NodeId> order = graph.reachable(roots);
  const std::vector<char> as_written = decides_an_edge(graph, graph.reachable(values));
  std::set<NodeId> inverted;
  for (const NodeId id : order) {
    if (graph[id].op == Op::div && graph.is(graph[id].operands[0], 1))
      inverted.insert(graph[id].operands[1]);
  }
  if (inverted.empty()) return;
  rebuild(graph, roots, [&](NodeId id, const Node& node, const auto& copy) {
    const auto [a, b, c] = node.operands;
    if (node.op != Op::div || !inverted.contains(b) || as_written[id] != 0) return kNoNode;
    return graph.apply(Op::mul, copy(a), graph.apply(Op::div, graph.constant(1), copy(b)));
  });
}

// The powers of 0 and -1 keep the edges as they are, and are computed once for all points.
void cheapen_powers(Graph& graph, NodeId model, std::span<NodeId> roots) {
  const std::vector<NodeId> own = graph.reachable({&model, 1});
  const std::vector<char> as_written = decides_an_edge(graph, own);
  const std::vector<int> in_data =
      degrees(graph, own, [](const Node& leaf) { return leaf.op == Op::column; });
  // By base and exponent: each such power's own exponent.
  std::map<std::pair<NodeId, NodeId>, NodeId> powers;
  std::set<NodeId> bases;
  for (const NodeId id : own) {
    const auto [a, b, c] = graph[id].operands;
    if (graph[id].op != Op::pow || as_written[id] || in_data[a] == 0 || in_data[b] > 0) continue;
    powers.try_emplace({a, graph.apply(Op::sub, b, graph.constant(1))}, b);
    powers[{a, b}] = b;
    bases.insert(a);
  }
  if (powers.empty()) return;
  rebuild(graph, roots, [&](NodeId, const Node& node, const auto& copy) {
    const auto [a, b, c] = node.operands;
    const auto power = node.op == Op::pow ? powers.find({a, b}) : powers.end();
    if (power == powers.end() && !(node.op == Op::log && bases.contains(a))) return kNoNode;
    const Symbol base{graph, copy(a)}, zero = base.of(0),
                                       logarithm = base.call(Op::abs).call(Op::log);
    if (node.op == Op::log) return select(base < zero, base.of(std::nan("")), logarithm).id;
    // An exponent has no data, and so is its own copy.
    const Symbol exponent{graph, power->second},
        size = exponent.call(Op::strong_mul, logarithm).call(Op::exp);
    const Symbol value = size * select(base < zero, power_of_minus_one(exponent), base.of(1));
    return power->second == b
               ? value.id
               : select(base.call(Op::equal, zero), power_of_zero({graph, b}), value / base).id;
  });
}

void gather_fixed_factors(Graph& graph, NodeId value, std::span<NodeId> slopes) {
  struct Product {
    NodeId fixed, varying;
    /// `strong_mul` if any of its factors came by one.
    Op op = Op::mul;
  };
  std::vector<NodeId> roots{value};
  std::ranges::copy_if(slopes, std::back_inserter(roots), [](NodeId id) { return id != kNoNode; });
  const NodeId one = graph.constant(1);
  const std::vector<NodeId> order = graph.reachable(roots), own = graph.reachable({&value, 1});
  const std::vector<int> read = columns_read(graph, order);
  std::vector<Product> products(graph.size());
  const auto whole = [&](NodeId id) {
    if (id == kNoNode) return id;
    return graph.apply(products[id].op, products[id].fixed, products[id].varying);
  };
  for (const NodeId id : order) {
    const Node node = graph[id];
    const auto [a, b, c] = node.operands;
    if (read[id] == kNoData) {
      products[id] = {id, one};
    } else if (is_leaf(node.op) || std::ranges::binary_search(own, id)) {
      products[id] = {one, id};
    } else if (node.op == Op::neg) {
      products[id] = products[a];
      products[id].fixed = graph.apply(Op::neg, products[a].fixed);
    } else if (node.op == Op::mul || node.op == Op::strong_mul) {
      const Product &left = products[a], &right = products[b];
      const Op op = std::max({node.op, left.op, right.op});
      products[id] = {graph.apply(op, left.fixed, right.fixed),
                      graph.apply(op, left.varying, right.varying), op};
    } else {
      products[id] = {one, graph.apply(node.op, whole(a), whole(b), whole(c))};
    }
  }
  std::vector<NodeId> gathered;
  std::ranges::transform(roots, std::back_inserter(gathered), whole);
  if (work_at_each_point(graph, gathered) < work_at_each_point(graph, roots))
    std::ranges::transform(slopes, slopes.begin(), whole);
}

bool separate_exponentials(Graph& graph, NodeId model, std::span<NodeId> roots) {
  const std::vector<NodeId> own = graph.reachable({&model, 1});
  const std::vector<int> read = columns_read(graph, own);
  const std::vector<Sign> known = signs(graph, own);
  const std::vector<char> as_written = decides_an_edge(graph, own);
  std::map<NodeId, NodeId> products;
  for (const NodeId id : own) {
    if (graph[id].op != Op::exp || read[id] != kSeveralData || as_written[id] != 0) continue;
    const std::optional<ByColumn> sum = by_column(graph, graph[id].operands[0], read, known);
    if (!sum) continue;
    NodeId& product = products[id] = graph.constant(1);
    for (const auto& [column, term] : sum->terms)
      product = graph.apply(Op::mul, product, graph.apply(Op::exp, term));
  }
  if (products.empty()) return false;
  graph.substitute(roots,
                   [&](NodeId id) { return products.contains(id) ? products[id] : kNoNode; });
  return true;
}

}  // namespace superlin::detail
