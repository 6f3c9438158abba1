#include "program/ode/writer.hpp"

#include <numeric>
#include <set>

#include "graph/cheapen.hpp"
#include "graph/derivatives.hpp"

namespace superlin::detail {
namespace {

/// A program takes no more directions once its graph has grown by so many nodes.
constexpr std::size_t kNodesInAProgram = 100'000;
/// Of a level, as a share of its terms.
constexpr double kLevelRoundingShare = 4e-15;

/// For each root, its slope by each state that it reads. States that share no root share a sweep.
std::vector<std::map<std::size_t, NodeId>> sparse_gradients(
    Graph& graph, std::span<const NodeId> roots,
    const std::vector<std::vector<std::size_t>>& reads) {
  std::map<std::size_t, std::vector<std::size_t>> readers;
  for (std::size_t k = 0; k < roots.size(); ++k) {
    for (const std::size_t state : reads[k]) readers[state].push_back(k);
  }
  std::vector<std::map<std::size_t, NodeId>> gradients(roots.size());
  while (!readers.empty()) {
    std::map<std::size_t, std::size_t> state_of_root;
    std::set<std::size_t> swept;
    for (const auto& [state, own] : readers) {
      if (std::ranges::any_of(own, [&](std::size_t k) { return state_of_root.contains(k); }))
        continue;
      swept.insert(state);
      for (const std::size_t k : own) state_of_root[k] = state;
    }
    const std::vector<NodeId> slopes = push_forward(graph, roots, [&](const Node& leaf) {
      return leaf.op == Op::row_constant && swept.contains(leaf.index()) ? graph.constant(1)
                                                                         : kNoNode;
    });
    for (const auto& [k, state] : state_of_root) {
      if (slopes[k] != kNoNode) gradients[k][state] = slopes[k];
    }
    for (const std::size_t state : swept) readers.erase(state);
  }
  return gradients;
}

}  // namespace

Expr SystemWriter::Reading::rate(const Vector& rates) const {
  Expr sum = 0;
  for (const auto& [state, slope] : gradient) sum += sparse_product(slope, rates[state]);
  return sum;
}

SystemWriter::SystemWriter(const OdePlan& plan, bool loops)
    : plan(plan), loops_(loops), system_(plan.graph) {
  for (const Dual& state : plan.states) states.push_back(read(state.value));
}

// What no row of a loop changes is in its frame, and is worked out once before it.
NodeId SystemWriter::leaf_of(int column) {
  return graph_.leaf(loops_ ? Op::problem_constant : Op::column, column);
}

Expr SystemWriter::read(int column) { return expr_of(graph_, leaf_of(column)); }

void SystemWriter::write(int column, const Expr& value) {
  const NodeId node = node_of(value, graph_);
  const int place = plan.width + column;
  outputs_.push_back(loops_ ? LoopOutput{node, {static_cast<int>(plan.variables) + place}, -1, true}
                            : LoopOutput{node, {}, place});
}

void SystemWriter::write(const Dual& dual, const Expr& value) {
  write(dual.value, value);
  duals_.push_back(&dual);
  dual_nodes_.push_back(outputs_.back().node);
}

SystemWriter::Vector SystemWriter::evaluate(std::span<const NodeId> roots, const Vector& y) {
  const NodeId all = graph_.import(system_, list_of(system_, roots), [&](const Node& leaf) {
    return leaf.op == Op::row_constant ? node_of(y[leaf.index()], graph_)
                                       : graph_.leaf(leaf.op, leaf.index());
  });
  Vector values;
  for (const NodeId value : items_of(graph_, all)) values.push_back(expr_of(graph_, value));
  return values;
}

std::vector<SystemWriter::Reading> SystemWriter::readings(std::span<const NodeId> roots,
                                                          const Vector& y) {
  std::vector<std::vector<std::size_t>> reads;
  for (const NodeId root : roots) reads.push_back(states_under(plan.graph, root));
  const auto gradients = sparse_gradients(system_, roots, reads);
  std::vector<NodeId> nodes;
  for (std::size_t k = 0; k < roots.size(); ++k) {
    const Node& node = system_[roots[k]];
    nodes.insert(nodes.end(), {roots[k], node.op == Op::sub || node.op == Op::add ? node.operands[0]
                                                                                  : roots[k]});
    for (const auto& entry : gradients[k]) nodes.push_back(entry.second);
  }
  const Vector values = evaluate(nodes, y);
  std::vector<Reading> found(roots.size());
  for (std::size_t k = 0, at = 0; k < roots.size(); ++k) {
    found[k].value = values[at++];
    found[k].term = values[at++];
    for (const auto& entry : gradients[k]) found[k].gradient[entry.first] = values[at++];
  }
  return found;
}

// A state that only jumps has a slope of 0 at every stage, so its column is left out.
SparseMatrix SystemWriter::jacobian(const Vector& y) {
  std::vector<std::vector<std::size_t>> reads = plan.reads;
  for (auto& own : reads)
    std::erase_if(own, [&](std::size_t state) { return system_.is(plan.slopes[state], 0); });
  const auto gradients = sparse_gradients(system_, plan.slopes, reads);
  std::vector<NodeId> nodes;
  for (const auto& row : gradients) {
    for (const auto& entry : row) nodes.push_back(entry.second);
  }
  const Vector values = evaluate(nodes, y);
  SparseMatrix matrix(gradients.size());
  for (std::size_t i = 0, at = 0; i < gradients.size(); ++i) {
    for (const auto& entry : gradients[i]) matrix[i][entry.first] = values[at++];
  }
  return matrix;
}

std::pair<Expr, Expr> SystemWriter::write_level(std::size_t number, const Reading& level,
                                                const Vector& y, const Vector& rates,
                                                bool with_slopes) {
  Expr terms = abs(level.term), error = 0;
  for (const auto& [state, slope] : level.gradient) {
    terms += abs(slope * y[state]);
    if (state >= plan.time_state) continue;
    const Expr peak = read(plan.first_peak + static_cast<int>(state));
    error += abs(slope) * (abs(y[state]) + core::kShareOfPeak * peak);
  }
  const Expr rate = level.rate(rates);
  const Expr rounding = kLevelRoundingShare * terms + abs(rate) * read(core::kTimeResolution);
  error = sparse_product(error, read(core::kStepTolerance));
  const int first = plan.switches[number].first_column;
  with_slopes ? write(plan.levels[number], level.value) : write(first + core::kLevel, level.value);
  write(first + core::kRate, rate);
  write(first + core::kLevelRounding, rounding);
  write(first + core::kLevelError, error);
  return {rounding, error};
}

SystemWriter::Vector SystemWriter::solve(const SparseMatrix& matrix, const SparseFactors& factors,
                                         const Vector& right) {
  Vector x = factors.solve(right);
  const std::size_t first = solves_.size() * x.size();
  Solve& own = solves_.emplace_back(Solve{&factors, {}, {}, {}});
  for (std::size_t i = 0; i < x.size(); ++i) {
    const NodeId value = own.values.emplace_back(node_of(x[i], graph_));
    own.leaves.push_back(graph_.constant_value(value) ? value
                                                      : graph_.leaf(Op::row_constant, first + i));
    x[i] = expr_of(graph_, own.leaves.back());
  }
  for (std::size_t i = 0; i < x.size(); ++i) {
    Expr residual = right[i];
    for (const auto& [j, entry] : matrix[i]) residual += sparse_product(-entry, x[j]);
    own.residuals.push_back(node_of(residual, graph_));
  }
  return x;
}

std::vector<NodeId> SystemWriter::slopes_from(Seeds seeds) {
  const auto sweep = [&](std::span<const NodeId> roots) {
    return push_forward(graph_, roots, [&](const Node& leaf) {
      const auto found = seeds.find(graph_.leaf(leaf.op, leaf.index()));
      return found == seeds.end() ? kNoNode : found->second;
    });
  };
  for (const Solve& own : solves_) {
    Vector right;
    for (const NodeId slope : sweep(own.residuals))
      right.push_back(slope == kNoNode ? 0 : expr_of(graph_, slope));
    const Vector x = own.factors->solve(std::move(right));
    for (std::size_t i = 0; i < x.size(); ++i) {
      if (!is_zero(x[i])) seeds[own.leaves[i]] = node_of(x[i], graph_);
    }
  }
  std::vector<NodeId> slopes = sweep(dual_nodes_);
  std::ranges::replace(slopes, kNoNode, graph_.constant(0));
  return slopes;
}

void SystemWriter::add_direction(std::size_t direction, std::vector<LoopOutput>& outputs) {
  if (std::ranges::none_of(duals_,
                           [&](const Dual* dual) { return dual->slopes[direction] >= 0; }) &&
      plan.target.slopes[direction] < 0)
    return;
  Seeds seeds;
  if (direction < plan.variables) seeds[graph_.leaf(Op::variable, direction)] = graph_.constant(1);
  const auto seed = [&](const Dual& dual) {
    if (dual.slopes[direction] >= 0) seeds[leaf_of(dual.value)] = leaf_of(dual.slopes[direction]);
  };
  seed(plan.target);
  std::ranges::for_each(plan.states, seed);
  const std::vector<NodeId> slopes = slopes_from(std::move(seeds));
  for (std::size_t k = 0; k < slopes.size(); ++k) {
    const int column = duals_[k]->slopes[direction];
    if (column >= 0) outputs.push_back({slopes[k], {}, plan.width + column});
  }
  // In the rows of a loop, the target's slope is among the columns that are carried.
  if (const int column = plan.target.slopes[direction]; column >= 0 && !plan.looped.empty())
    outputs.push_back({leaf_of(column), {}, plan.width + column});
}

// The frame's last cell counts the rows, and so says which parameter has the slope 1.
void SystemWriter::add_loop(std::vector<LoopOutput>& outputs) {
  const int counter = 2 * plan.width, count = static_cast<int>(plan.moving_states.size());
  const Expr row = read(counter);
  Seeds seeds;
  for (std::size_t k = 0; k < plan.looped.size() && plan.looped[k] < plan.variables; ++k)
    seeds[graph_.leaf(Op::variable, plan.looped[k])] =
        node_of(operate(Op::equal, row, static_cast<double>(k)), graph_);
  for (int k = 0; k < count; ++k)
    seeds[leaf_of(plan.states[plan.moving_states[k]].value)] = graph_.leaf(Op::column, k);
  std::vector<LoopOutput> stores;
  if (!plan.moved_by(plan.time_state).empty()) {
    const NodeId slope = seeds[leaf_of(plan.target.value)] = graph_.leaf(Op::column, count);
    stores.push_back({slope, {}, plan.width + count});
  }
  const std::vector<NodeId> slopes = slopes_from(std::move(seeds));
  for (int k = 0; k < count; ++k)
    stores.push_back({slopes[plan.moving_states[k]], {}, plan.width + k});
  outputs.insert(outputs.begin(), stores.begin(), stores.end());
  outputs.push_back(
      {node_of(row + 1, graph_), {static_cast<int>(plan.variables) + counter}, -1, true});
}

std::unique_ptr<Prepared> SystemWriter::finish(std::vector<LoopOutput> outputs, NodeId root) {
  TermGroup group;
  Graph& graph = group.graph = graph_;
  group.root = root;
  rewrite_outputs(group, outputs, [&](std::span<NodeId> roots) {
    std::map<NodeId, NodeId> solved;
    const auto put_solved = [&](std::span<NodeId> nodes) {
      graph.substitute(nodes, [&](NodeId id) {
        return graph[id].op == Op::row_constant ? solved.at(id) : kNoNode;
      });
    };
    for (const Solve& own : solves_) {
      std::vector<NodeId> values = own.values;
      put_solved(values);
      for (std::size_t i = 0; i < values.size(); ++i) solved[own.leaves[i]] = values[i];
    }
    if (!solves_.empty()) put_solved(roots);
    const NodeId values = roots[0];
    share_inverses(graph, roots, {&values, 1});
  });
  Program program;
  program.frame = {.variables = static_cast<int>(plan.variables),
                   .constants = loops_ ? 2 * plan.width : 0};
  program.outputs = loops_ ? 1 : 0;
  schedule(group, outputs, program);
  program.columns = loops_ ? static_cast<int>(plan.moving_states.size() + 1) : plan.width;
  return std::make_unique<Prepared>(std::move(program));
}

Programs SystemWriter::programs(const Vector& values) {
  const NodeId root = node_of(std::accumulate(values.begin(), values.end(), Expr(0)), graph_);
  const Graph without_slopes = graph_;
  Programs all;
  for (std::size_t i = 0; all.empty() || (i < plan.directions && !loops_);) {
    std::vector<LoopOutput> outputs = std::exchange(outputs_, {});
    graph_ = without_slopes;
    if (loops_) add_loop(outputs);
    while (!loops_ && i < plan.directions &&
           graph_.size() < without_slopes.size() + kNodesInAProgram)
      add_direction(i++, outputs);
    all.push_back(finish(std::move(outputs), root));
  }
  return all;
}

Programs write_probe(const OdePlan& plan) {
  SystemWriter writer(plan, false);
  const SystemWriter::Vector& y = writer.states;
  const SystemWriter::Vector rates = writer.evaluate(plan.slopes, y),
                             amounts = writer.evaluate(plan.amount_nodes, y);
  SystemWriter::Vector values = amounts;
  const auto levels = writer.readings(plan.level_nodes, y);
  for (std::size_t k = 0; k < levels.size(); ++k) {
    writer.write_level(k, levels[k], y, rates, true);
    values.push_back(select(levels[k].value > 0, 1, 0));
  }
  for (std::size_t k = 0; k < amounts.size(); ++k) writer.write(plan.amounts[k], amounts[k]);
  return writer.programs(values);
}

}  // namespace superlin::detail
