#include "program/stages/plan.hpp"

#include <map>
#include <set>

#include "base/refuse.hpp"
#include "program/schedule.hpp"
#include "program/stages/ode_plan.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostSteps = 1000;

/// Whether it needs all rows of its operands before it has a value.
bool is_barrier(Op op) { return op >= Op::last; }

class Planner {
 public:
  explicit Planner(const Stages& stages)
      : graph_(stages.graph), axis_(stages.axis), outputs_(stages.outputs) {
    plan_.variables = stages.variables;
    plan_.sources = stages.columns;
    plan_.columns = static_cast<int>(stages.columns) + 1;
    plan_.constants = 2;
    for (std::size_t c = 0; c < stages.columns; ++c)
      in_columns_[graph_.leaf(Op::column, c)] = without_slopes(static_cast<int>(c));
    const auto fact = [&](RowFact kind) { return node_of(row_fact(graph_, kind), graph_); };
    in_columns_[fact(kAxis)] = without_slopes(static_cast<int>(axis_));
    in_columns_[fact(kPosition)] = without_slopes(static_cast<int>(stages.columns));
    in_frame_[fact(kOrigin)] = without_slopes(0);
    in_frame_[fact(kMeanStep)] = without_slopes(1);
  }

  StagePlan run() {
    note_demands();
    recognise_exponentials(graph_, outputs_, axis_);
    for (std::vector<NodeId> ready; !(ready = ready_barriers()).empty();) {
      std::vector<NodeId> operands;
      for (const NodeId barrier : ready)
        std::ranges::copy(operands_of(barrier), std::back_inserter(operands));
      add_loop(operands);
      for (const NodeId barrier : ready) add_barrier(barrier);
      if (plan_.steps.size() > kMostSteps)
        refuse("the model's operators exceed the limit of {} stages", kMostSteps);
    }
    add_loop(outputs_);
    for (const NodeId output : outputs_) plan_.outputs.push_back(in_columns_.at(output));
    for (auto& [step, program] : loops_) {
      place_columns(program, plan_.columns);
      plan_.steps[step].loop = std::make_shared<Prepared>(std::move(program));
    }
    return std::move(plan_);
  }

 private:
  [[nodiscard]] Dual without_slopes(int value) const {
    return {value, std::vector(plan_.variables, -1)};
  }
  [[nodiscard]] bool is_known(NodeId id) const {
    return in_columns_.contains(id) || in_frame_.contains(id);
  }

  Dual allocate(std::span<const std::size_t> variables, int& next) const {
    Dual dual = without_slopes(next++);
    for (const std::size_t i : variables) dual.slopes[i] = next++;
    return dual;
  }
  Dual allocate(NodeId id, int& next) const { return allocate(variables_under(graph_, id), next); }

  void add_columns_under(NodeId root, std::vector<std::size_t>& columns) const {
    std::vector<NodeId> nodes = unknown_under({root});
    nodes.push_back(root);
    for (const NodeId id : nodes) {
      std::vector<NodeId> own{id};
      if (!is_barrier(graph_[id].op))
        own.insert(own.end(), graph_[id].inputs().begin(), graph_[id].inputs().end());
      for (const NodeId leaf : own) {
        if (graph_[leaf].op == Op::column) columns.push_back(graph_[leaf].index());
      }
    }
  }

  void note_demands() {
    for (const NodeId id : graph_.reachable(outputs_)) {
      const Node node = graph_[id];
      if (!follows_axis(node.op)) continue;
      plan_.axis = axis_;
      plan_.needs_even_axis = plan_.needs_even_axis || node.op == Op::convolve;
      plan_.needs_distinct_places = plan_.needs_distinct_places || node.op == Op::along_axis;
      if (node.op == Op::solution) continue;
      for (const NodeId input : node.inputs()) add_columns_under(input, plan_.whole_columns);
    }
  }

  OdePlan& system_of(NodeId solution) {
    std::shared_ptr<OdePlan>& system = systems_[graph_[solution].operands[1]];
    if (!system)
      system =
          std::make_shared<OdePlan>(graph_, graph_[solution].operands[1], axis_, plan_.variables);
    return *system;
  }

  /// What a barrier reads from columns.
  std::vector<NodeId> operands_of(NodeId id) {
    const Node node = graph_[id];
    const auto [a, b, c] = node.operands;
    if (node.op == Op::solution) return system_of(id).arguments;
    if (node.op == Op::lookup) return items_of(graph_, b);
    return node.op == Op::last        ? std::vector{a}
           : node.op == Op::transform ? std::vector{b}
                                      : std::vector{a, b};
  }

  /// In order of evaluation, down to and with the barriers.
  [[nodiscard]] std::vector<NodeId> unknown_under(std::vector<NodeId> open) const {
    std::set<NodeId> found;
    while (!open.empty()) {
      const NodeId id = open.back();
      open.pop_back();
      if (is_known(id) || !found.insert(id).second || is_barrier(graph_[id].op)) continue;
      open.insert(open.end(), graph_[id].inputs().begin(), graph_[id].inputs().end());
    }
    return {found.begin(), found.end()};
  }

  /// The barriers that wait for no other.
  std::vector<NodeId> ready_barriers() {
    const auto barriers_under = [&](const std::vector<NodeId>& roots) {
      std::vector<NodeId> found = unknown_under(roots);
      std::erase_if(found, [&](NodeId id) { return !is_barrier(graph_[id].op); });
      return found;
    };
    std::vector<NodeId> open = barriers_under(outputs_), ready;
    for (std::set<NodeId> seen; !open.empty();) {
      const NodeId id = open.back();
      open.pop_back();
      if (!seen.insert(id).second) continue;
      const std::vector<NodeId> before = barriers_under(operands_of(id));
      if (before.empty()) ready.push_back(id);
      open.insert(open.end(), before.begin(), before.end());
    }
    return ready;
  }

  void add_barrier(NodeId id) {
    if (is_known(id)) return;
    const Node node = graph_[id];
    StageStep step{.op = node.op};
    for (const NodeId operand : operands_of(id)) step.inputs.push_back(in_columns_.at(operand));
    if (node.op == Op::solution) {
      step.ode = systems_.at(node.operands[1]);
      add_solutions(system_of(id), node.operands[1]);
    } else if (node.op == Op::last) {
      step.result = in_frame_[id] = allocate(id, plan_.constants);
    } else {
      step.result = in_columns_[id] = allocate(id, plan_.columns);
    }
    if (node.op == Op::convolve)
      step.convolution = static_cast<Convolution>(graph_[node.operands[2]].index());
    if (node.op == Op::lookup || node.op == Op::transform)
      step.table = graph_.tables[graph_[node.operands[0]].index()];
    plan_.steps.push_back(std::move(step));
  }

  /// One integration gives all the states that the model reads.
  void add_solutions(OdePlan& system, NodeId packed) {
    for (const NodeId id : graph_.reachable(outputs_)) {
      if (graph_[id].op != Op::solution || graph_[id].operands[1] != packed) continue;
      const std::size_t state = graph_[graph_[id].operands[0]].index();
      system.results.emplace_back(
          state, in_columns_[id] = allocate(system.moved_by(state), plan_.columns));
    }
    for (const std::size_t argument : system.initial)
      add_columns_under(system.arguments[argument], plan_.initial_columns);
    plan_.start = std::max(plan_.start, system.start);
  }

  void add_loop(const std::vector<NodeId>& wanted) {
    TermGroup group;
    Graph& g = group.graph;
    std::map<NodeId, NodeId> local;
    std::map<std::pair<Op, int>, std::pair<Dual, int>> leaves;
    std::vector<std::pair<NodeId, Dual>> stores;
    // `row` is 1 for the row itself and 0 for the one before, or -1 for the frame.
    const auto leaf_at = [&](int place, int row) {
      return row < 0 ? g.leaf(Op::problem_constant, place) : g.leaf(Op::column, 2 * place + row);
    };
    const auto read = [&](const Dual& dual, int row) {
      const NodeId leaf = leaf_at(dual.value, row);
      leaves[{g[leaf].op, g[leaf].index()}] = {dual, row};
      return leaf;
    };
    const auto of = [&](NodeId id) {
      if (id == kNoNode) return kNoNode;
      if (const auto found = local.find(id); found != local.end()) return found->second;
      return in_columns_.contains(id) ? read(in_columns_[id], 1) : read(in_frame_.at(id), -1);
    };
    for (const NodeId id : unknown_under(wanted)) {
      const Node node = graph_[id];
      const auto [a, b, c] = node.operands;
      if (node.op == Op::scan) {
        const Dual own = in_columns_[id] = allocate(id, plan_.columns);
        local[id] = g.apply(Op::add, g.apply(Op::mul, of(a), read(own, 0)), of(b));
        stores.emplace_back(local[id], own);
      } else if (node.op == Op::previous) {
        stores.emplace_back(of(a), allocate(a, plan_.columns));
        local[id] = read(stores.back().second, 0);
      } else {
        local[id] = node.op == Op::constant ? g.constant(node.value)
                    : is_leaf(node.op)      ? g.leaf(node.op, node.index())
                                            : g.apply(node.op, of(a), of(b), of(c));
      }
    }
    for (const NodeId id : wanted) {
      if (in_columns_.contains(id)) continue;
      stores.emplace_back(of(id), allocate(id, plan_.columns));
      in_columns_[id] = stores.back().second;
    }
    if (stores.empty()) return;

    std::vector<NodeId> roots;
    std::vector<LoopOutput> outputs;
    for (const auto& [node, dual] : stores) {
      roots.push_back(node);
      outputs.push_back({node, {}, 2 * dual.value + 1});
    }
    for (std::size_t i = 0; i < plan_.variables; ++i) {
      const std::vector<NodeId> slopes = push_forward(g, roots, [&](const Node& leaf) {
        if (leaf.op == Op::variable)
          return leaf.index() == static_cast<int>(i) ? g.constant(1) : kNoNode;
        const auto& [dual, row] = leaves.at({leaf.op, leaf.index()});
        return dual.slopes[i] < 0 ? kNoNode : leaf_at(dual.slopes[i], row);
      });
      for (std::size_t k = 0; k < stores.size(); ++k) {
        // A slope that is always zero stays as the rows were made.
        if (slopes[k] != kNoNode && stores[k].second.slopes[i] >= 0)
          outputs.push_back({slopes[k], {}, 2 * stores[k].second.slopes[i] + 1});
      }
    }
    group.root = roots[0];
    Program& program = loops_[plan_.steps.size()];
    program.frame.variables = static_cast<int>(plan_.variables);
    schedule(group, outputs, program);
    plan_.steps.emplace_back();
  }

  Graph graph_;
  std::size_t axis_;
  std::vector<NodeId> outputs_;
  StagePlan plan_;
  std::map<NodeId, Dual> in_columns_, in_frame_;
  std::map<NodeId, std::shared_ptr<OdePlan>> systems_;
  /// By step. Their columns are placed once the rows' width is known.
  std::map<std::size_t, Program> loops_;
};

}  // namespace

void place_columns(Program& program, int width) {
  program.columns = width;
  for (Loop& loop : program.loops) {
    for (Instruction& instruction : loop.body) {
      if (instruction.op == Op::column || instruction.op == Op::store)
        instruction.index = instruction.index / 2 + instruction.index % 2 * width;
    }
  }
}

std::shared_ptr<const StagePlan> plan_of(const Stages& stages) {
  return stages.plans.get<StagePlan>(
      "plan", [&] { return std::make_shared<StagePlan>(Planner(stages).run()); });
}

}  // namespace superlin::detail
