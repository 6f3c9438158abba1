#include "program/terms.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <map>
#include <numeric>

namespace superlin::detail {
namespace {

/// Terms that share more work than this many copies of the whole graph stay together.
constexpr std::size_t kMaxRepetition = 6;

struct Term {
  double factor;
  NodeId node;
  int owner = 0;
};

/// The operations nearest to `root`, breadth first.
std::vector<NodeId> nearest_operations(const Graph& graph, NodeId root) {
  constexpr std::size_t kSearched = 12;
  std::vector<NodeId> found;
  if (!is_leaf(graph[root].op)) found.push_back(root);
  for (std::size_t k = 0; k < found.size() && found.size() < kSearched; ++k) {
    for (const NodeId input : graph[found[k]].inputs()) {
      if (!is_leaf(graph[input].op)) found.push_back(input);
    }
  }
  return found;
}

/// Two terms with work in common, as r^-12 and r^-6 have, are cheaper as one.
bool belong_together(const Graph& graph, NodeId a, NodeId b) {
  const auto may_hold_sum = [&](NodeId id) {
    while (graph[id].op == Op::neg ||
           (graph[id].op == Op::mul && graph.constant_value(graph[id].operands[0])))
      id = graph[id].inputs().back();
    return graph[id].op == Op::add || graph[id].op == Op::sub;
  };
  if (may_hold_sum(a) || may_hold_sum(b)) return false;
  const std::vector<NodeId> in_a = nearest_operations(graph, a);
  return std::ranges::find_first_of(in_a, nearest_operations(graph, b)) != in_a.end();
}

/// Pushes constant factors down through sums, in one sweep, so a shared sum is visited once.
std::vector<Term> split_sum(const Graph& graph, NodeId root) {
  std::vector<std::optional<double>> factors(root + 1);
  const auto give = [&](NodeId id, double factor) {
    factors[id] = factors[id].value_or(0) + factor;
  };
  give(root, 1);
  std::vector<Term> terms;
  for (NodeId id = root; id >= 0; --id) {
    if (!factors[id]) continue;
    const double factor = *factors[id];
    const Op op = graph[id].op;
    const auto [a, b, c] = graph[id].operands;
    if ((op == Op::add || op == Op::sub) && !belong_together(graph, a, b)) {
      give(a, factor);
      give(b, op == Op::add ? factor : -factor);
    } else if (op == Op::neg) {
      give(a, -factor);
    } else if (op == Op::mul && graph.constant_value(a) && std::isnormal(factor * graph[a].value)) {
      give(b, factor * graph[a].value);
    } else if (op == Op::div && graph.constant_value(b) && std::isnormal(factor / graph[b].value)) {
      give(a, factor / graph[b].value);
    } else {
      terms.push_back({factor, id});
    }
  }
  std::ranges::reverse(terms);
  return terms;
}

/// A term as a list of steps (op, operand, operand, operand), with its variables and constants
/// taken out. Operands number earlier steps; each use of a constant is a step of its own.
using TermShape = std::vector<std::array<int, 4>>;

struct Rows {
  TermShape shape;
  int count = 0;
  std::vector<int> variables;
  std::vector<double> constants;
  std::vector<int> owners;
};

class Grouper {
 public:
  explicit Grouper(const Graph& graph) : graph_(graph), step_of_(graph.size(), kNoNode) {}

  /// Returns the term's size.
  std::size_t add(const Term& term) {
    term_.shape.clear();
    term_.variables.clear();
    term_.constants.clear();
    const int factor = constant_step(term.factor);
    const int value = visit(term.node);
    term_.shape.push_back({static_cast<int>(Op::mul), factor, value, kNoNode});
    const auto [found, is_new] = index_.try_emplace(term_.shape, groups_.size());
    if (is_new) groups_.emplace_back().shape = term_.shape;
    Rows& rows = groups_[found->second];
    ++rows.count;
    rows.owners.push_back(term.owner);
    rows.variables.insert(rows.variables.end(), term_.variables.begin(), term_.variables.end());
    rows.constants.insert(rows.constants.end(), term_.constants.begin(), term_.constants.end());
    return term_.shape.size();
  }

  [[nodiscard]] const std::vector<Rows>& groups() const { return groups_; }

 private:
  int step(Op op, int a, int b = kNoNode, int c = kNoNode) {
    term_.shape.push_back({static_cast<int>(op), a, b, c});
    return static_cast<int>(term_.shape.size()) - 1;
  }

  int constant_step(double value) {
    term_.constants.push_back(value);
    return step(Op::constant, static_cast<int>(term_.constants.size()) - 1);
  }

  int operand_step(NodeId id) {
    if (id == kNoNode) return kNoNode;
    return graph_[id].op == Op::constant ? constant_step(graph_[id].value) : step_of_[id];
  }

  [[nodiscard]] bool pending(NodeId id) const {
    return graph_[id].op != Op::constant && step_of_[id] == kNoNode;
  }

  // With its own stack: a traced loop can be deeper than the machine's.
  int visit(NodeId root) {
    for (const NodeId id : visited_) step_of_[id] = kNoNode;
    visited_.clear();
    if (pending(root)) stack_.push_back(root);
    while (!stack_.empty()) {
      const NodeId id = stack_.back();
      const Node& node = graph_[id];
      const auto inputs = node.inputs();
      const auto next = std::ranges::find_if(inputs, [&](NodeId input) { return pending(input); });
      if (next != inputs.end()) {
        stack_.push_back(*next);
        continue;
      }
      stack_.pop_back();
      visited_.push_back(id);
      if (node.op == Op::variable) {
        step_of_[id] = step(node.op, static_cast<int>(term_.variables.size()));
        term_.variables.push_back(node.index());
      } else if (is_leaf(node.op)) {
        step_of_[id] = step(node.op, node.index());
      } else {
        const std::array operands{operand_step(node.operands[0]), operand_step(node.operands[1]),
                                  operand_step(node.operands[2])};
        step_of_[id] = step(node.op, operands[0], operands[1], operands[2]);
      }
    }
    return operand_step(root);
  }

  const Graph& graph_;
  std::vector<int> step_of_;
  std::vector<NodeId> visited_;
  std::vector<NodeId> stack_;
  Rows term_;
  std::map<TermShape, std::size_t> index_;
  std::vector<Rows> groups_;
};

/// A constant that is the same in every row goes back into the graph, where it can fold.
TermGroup build_group(const Rows& rows) {
  TermGroup group;
  group.rows = rows.count;
  group.variables = rows.variables;
  group.owners = rows.owners;
  group.variables_per_row = static_cast<int>(rows.variables.size()) / rows.count;
  const std::size_t width = rows.constants.size() / rows.count;
  const auto varies = [&](std::size_t column) {
    const auto bits = [&](std::size_t i) {
      return std::bit_cast<std::uint64_t>(rows.constants[i]);
    };
    for (std::size_t i = column; i < rows.constants.size(); i += width) {
      if (bits(i) != bits(column)) return true;
    }
    return false;
  };
  std::vector<std::size_t> kept;
  std::vector<NodeId> nodes;
  const auto node = [&](int step) { return step == kNoNode ? kNoNode : nodes[step]; };
  for (const auto& [code, a, b, c] : rows.shape) {
    const auto op = static_cast<Op>(code);
    if (op != Op::constant) {
      nodes.push_back(is_leaf(op) ? group.graph.leaf(op, a)
                                  : group.graph.apply(op, node(a), node(b), node(c)));
    } else if (varies(a)) {
      nodes.push_back(group.graph.leaf(Op::row_constant, kept.size()));
      kept.push_back(a);
    } else {
      nodes.push_back(group.graph.constant(rows.constants[a]));
    }
  }
  group.root = nodes.back();
  group.constants_per_row = static_cast<int>(kept.size());
  for (int row = 0; row < rows.count; ++row) {
    for (const std::size_t column : kept)
      group.constants.push_back(rows.constants[row * width + column]);
  }
  return group;
}

std::optional<std::vector<TermGroup>> group_within(const Graph& graph,
                                                   const std::vector<Term>& terms,
                                                   std::size_t budget) {
  Grouper grouper(graph);
  std::size_t size = 0;
  for (const Term& term : terms) {
    size += grouper.add(term);
    if (size > budget) return std::nullopt;
  }
  std::vector<TermGroup> groups;
  for (const Rows& rows : grouper.groups()) groups.push_back(build_group(rows));
  return groups;
}

}  // namespace

TermGroup single_term(const Graph& graph, NodeId root, int variables) {
  TermGroup group{graph, root, 1, variables, 0, std::vector<int>(variables), {}};
  std::iota(group.variables.begin(), group.variables.end(), 0);
  return group;
}

std::vector<TermGroup> group_terms(const Graph& graph, NodeId root) {
  auto groups = group_within(graph, split_sum(graph, root), kMaxRepetition * graph.size());
  return groups ? std::move(*groups) : group_within(graph, {{1, root}}, SIZE_MAX).value();
}

std::optional<std::vector<TermGroup>> group_terms_of(const Graph& graph,
                                                     std::span<const NodeId> roots) {
  // A term's shape has up to this many steps that its graph has not, such as its factor.
  constexpr std::size_t kStepsOfATerm = 4;
  std::vector<Term> terms;
  for (std::size_t k = 0; k < roots.size(); ++k) {
    for (const Term& term : split_sum(graph, roots[k]))
      terms.push_back({term.factor, term.node, static_cast<int>(k)});
    if (terms.size() > kMaxRepetition * graph.size()) return std::nullopt;
  }
  return group_within(graph, terms, kMaxRepetition * graph.size() + kStepsOfATerm * terms.size());
}

}  // namespace superlin::detail
