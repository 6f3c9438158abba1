#include "program/stages/plan.hpp"

#include <map>
#include <set>

#include "base/refuse.hpp"
#include "model/number_table.hpp"
#include "program/ode/plan.hpp"
#include "program/schedule.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kMostSteps = 1000;

/// Whether it needs all rows of its operands before it has a value.
bool is_barrier(Op op) { return op >= Op::last; }

class Planner {
 public:
  explicit Planner(const Stages& stages)
      : graph_(stages.graph),
        axis_(stages.axis),
        records_(stages.records),
        has_slopes_(stages.has_slopes),
        outputs_(stages.outputs) {
    plan_.variables = stages.variables;
    plan_.sources = stages.columns;
    plan_.columns = static_cast<int>(stages.columns) + core::kRowColumns;
    plan_.constants = core::kRowConstants;
    plan_.needs.resize(stages.columns);
    for (std::size_t c = 0; c < stages.columns; ++c)
      in_columns_[graph_.leaf(Op::column, c)] = without_slopes(static_cast<int>(c));
    const auto fact = [&](RowFact kind) { return node_of(row_fact(graph_, kind), graph_); };
    const NodeId step = fact(kStepBefore);
    if (std::ranges::binary_search(graph_.reachable(outputs_), step))
      in_columns_[step] = without_slopes(plan_.step_column = plan_.columns++);
    in_columns_[position_ = fact(kPosition)] =
        without_slopes(static_cast<int>(stages.columns) + core::kPositionColumn);
    in_frame_[fact(kOrigin)] = without_slopes(core::kOriginConstant);
    in_frame_[fact(kMeanStep)] = without_slopes(core::kStepConstant);
  }

  StagePlan run() {
    note_demands();
    recognise_exponentials(graph_, outputs_, axis_);
    for (std::vector<NodeId> ready; !(ready = ready_barriers()).empty();) {
      std::vector<NodeId> operands, lasts;
      for (const NodeId barrier : ready) {
        if (graph_[barrier].op == Op::last) {
          lasts.push_back(barrier);
        } else {
          std::ranges::copy(operands_of(barrier), std::back_inserter(operands));
        }
      }
      add_loop(operands, lasts);
      for (const NodeId barrier : ready) add_barrier(barrier);
      if (plan_.steps.size() > kMostSteps)
        refuse("the model's operators exceed the limit of {} stages", kMostSteps);
    }
    add_loop(outputs_, {});
    const auto differs = [&](const auto& system) { return system.second->runs != plan_.runs; };
    if (plan_.runs >= 0 && (joins_rows_ || std::ranges::any_of(systems_, differs)))
      refuse(
          "'restart by' keeps the runs apart, so the model can have no sum or convolution over the "
          "points, no column at another time, and no system without those runs");
    for (const NodeId output : outputs_) plan_.outputs.push_back(in_columns_.at(output));
    for (auto& [step, program] : loops_) {
      program.columns = plan_.columns;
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
  Dual allocate(NodeId id, int& next) const {
    return has_slopes_ ? allocate(variables_under(graph_, id), next) : without_slopes(next++);
  }

  void need(std::size_t column, core::ColumnNeed how) {
    plan_.needs[column] = std::max<int>(plan_.needs[column], how);
  }

  void need_columns_under(NodeId root, core::ColumnNeed how) {
    std::vector<NodeId> nodes = unknown_under({root});
    nodes.push_back(root);
    for (const NodeId id : nodes) {
      std::vector<NodeId> own{id};
      if (!is_barrier(graph_[id].op))
        own.insert(own.end(), graph_[id].inputs().begin(), graph_[id].inputs().end());
      for (const NodeId leaf : own) {
        if (graph_[leaf].op == Op::column) need(graph_[leaf].index(), how);
      }
    }
  }

  void note_demands() {
    for (const NodeId id : graph_.reachable(outputs_)) {
      const Node node = graph_[id];
      if (node.op == Op::column) need(node.index(), core::kMayHaveGaps);
      if (!follows_axis(node.op)) continue;
      need(plan_.axis.emplace(axis_), core::kMayHaveGaps);
      plan_.needs_even_axis = plan_.needs_even_axis || node.op == Op::convolve;
      plan_.needs_distinct_places = plan_.needs_distinct_places || node.op == Op::along_axis;
      if (node.op == Op::solution || node.op == Op::held) continue;
      joins_rows_ = true;
      for (const NodeId input : node.inputs()) need_columns_under(input, core::kEveryValue);
    }
  }

  OdePlan& system_of(NodeId solution) {
    const NodeId packed = graph_[solution].operands[1];
    std::shared_ptr<OdePlan>& system = systems_[packed];
    if (!system) {
      SystemParts parts = read_system(graph_, unpack_system(graph_, packed), axis_, records_);
      system = std::make_shared<OdePlan>(std::move(parts), graph_, plan_.variables, has_slopes_);
    }
    return *system;
  }

  /// What a barrier reads from columns.
  std::vector<NodeId> operands_of(NodeId id) {
    const Node node = graph_[id];
    const auto [a, b, c] = node.operands;
    if (node.op == Op::solution) return system_of(id).arguments;
    if (node.op == Op::lookup) return items_of(graph_, b);
    return node.op == Op::last || node.op == Op::held ? std::vector{a}
           : node.op == Op::transform                 ? std::vector{b}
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
      // All states of a system wait for the same.
      if (!seen.insert(graph_[id].op == Op::solution ? graph_[id].operands[1] : id).second)
        continue;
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
      std::vector<std::size_t> moved_by = system.moved_by(state);
      std::erase_if(moved_by, [&](std::size_t i) { return i >= plan_.variables; });
      system.results.emplace_back(state, in_columns_[id] = allocate(moved_by, plan_.columns));
    }
    for (std::size_t state = 0; state < system.time_state; ++state)
      need_columns_under(system.arguments[state], core::kFirstValue);
    for (const core::RowRule& rule : system.rules) {
      plan_.rules.push_back(rule);
      need(rule.column, core::kMayHaveGaps);
    }
    if (system.runs >= 0) need(plan_.runs = system.runs, core::kEveryValue);
    if (system.clock != axis_) return need(system.clock, core::kEveryValue);
    plan_.start = std::max(plan_.start, system.start);
    plan_.events = records_.event;
    if (plan_.events >= 0) need(plan_.events, core::kMayHaveGaps);
  }

  /// A loop under construction. Each quantity that it reads or writes lies in columns or in the
  /// frame.
  struct Draft {
    struct Placed {
      Dual dual;
      bool is_in_frame;
    };
    TermGroup group;
    std::map<NodeId, Placed> leaves;
    std::vector<std::pair<NodeId, Placed>> results;

    NodeId leaf_at(int place, bool is_in_frame) {
      return group.graph.leaf(is_in_frame ? Op::problem_constant : Op::column, place);
    }
    NodeId read(const Dual& dual, bool is_in_frame) {
      const NodeId leaf = leaf_at(dual.value, is_in_frame);
      leaves[leaf] = {dual, is_in_frame};
      return leaf;
    }
  };

  /// Writes the `wanted` into columns, and the `lasts` into the frame. A running value is carried
  /// in the frame too, and a later loop works it out again, which is cheaper than a column.
  void add_loop(const std::vector<NodeId>& wanted, const std::vector<NodeId>& lasts) {
    Draft draft;
    Graph& g = draft.group.graph;
    const int first_carried = plan_.constants;
    std::map<NodeId, NodeId> local;
    const auto of = [&](NodeId id) {
      if (id == kNoNode) return kNoNode;
      if (const auto found = local.find(id); found != local.end()) return found->second;
      return in_columns_.contains(id) ? draft.read(in_columns_[id], false)
                                      : draft.read(in_frame_.at(id), true);
    };
    std::vector<NodeId> roots = wanted;
    for (const NodeId id : lasts) roots.push_back(graph_[id].operands[0]);
    for (const NodeId id : unknown_under(roots)) {
      const Node node = graph_[id];
      const auto [a, b, c] = node.operands;
      if (node.op == Op::scan || node.op == Op::previous || node.op == Op::running_max) {
        const Dual own = allocate(id, plan_.constants);
        const NodeId before = draft.read(own, true);
        const NodeId after =
            node.op == Op::scan ? g.apply(Op::add, g.apply(Op::mul, of(a), before), of(b))
            : node.op == Op::previous
                ? of(a)
                : g.apply(Op::select, of(position_), g.larger(before, of(a)), of(a));
        local[id] = node.op == Op::previous ? before : after;
        draft.results.push_back({after, {own, true}});
      } else {
        local[id] = node.op == Op::constant ? g.constant(node.value)
                    : is_leaf(node.op)      ? g.leaf(node.op, node.index())
                                            : g.apply(node.op, of(a), of(b), of(c));
      }
    }
    for (const NodeId id : lasts) {
      // A lane runs on to the end of the longest fit.
      const NodeId is_row =
          g.apply(Op::less, of(position_), draft.read(without_slopes(core::kCountConstant), true));
      const Dual own = in_frame_[id] = allocate(id, plan_.constants);
      draft.results.push_back(
          {g.apply(Op::select, is_row, of(graph_[id].operands[0]), draft.read(own, true)),
           {own, true}});
    }
    for (const NodeId id : wanted) {
      if (in_columns_.contains(id)) continue;
      const NodeId node = of(id);
      draft.results.push_back({node, {in_columns_[id] = allocate(id, plan_.columns), false}});
    }
    if (draft.results.empty()) return;
    Program& program = loops_[plan_.steps.size()];
    program.frame = {.variables = static_cast<int>(plan_.variables), .constants = first_carried};
    program.outputs = plan_.constants - first_carried;
    schedule(draft.group, outputs_of(draft), program);
    plan_.steps.emplace_back();
  }

  std::vector<LoopOutput> outputs_of(Draft& draft) const {
    Graph& g = draft.group.graph;
    std::vector<NodeId> roots;
    std::vector<LoopOutput> outputs;
    const auto write = [&](NodeId node, int place, bool is_in_frame) {
      outputs.push_back(
          is_in_frame ? LoopOutput{node, {static_cast<int>(plan_.variables) + place}, -1, true}
                      : LoopOutput{node, {}, place});
    };
    for (const auto& [node, to] : draft.results) {
      roots.push_back(node);
      write(node, to.dual.value, to.is_in_frame);
    }
    draft.group.root = roots[0];
    for (std::size_t i = 0; i < plan_.variables && has_slopes_; ++i) {
      const std::vector<NodeId> slopes = push_forward(g, roots, [&](const Node& leaf) {
        if (leaf.op == Op::variable)
          return leaf.index() == static_cast<int>(i) ? g.constant(1) : kNoNode;
        const auto& [dual, is_in_frame] = draft.leaves.at(g.leaf(leaf.op, leaf.index()));
        return dual.slopes[i] < 0 ? kNoNode : draft.leaf_at(dual.slopes[i], is_in_frame);
      });
      for (std::size_t k = 0; k < slopes.size(); ++k) {
        // A slope that is always zero stays as the rows were made.
        const auto& [dual, is_in_frame] = draft.results[k].second;
        if (slopes[k] != kNoNode && dual.slopes[i] >= 0)
          write(slopes[k], dual.slopes[i], is_in_frame);
      }
    }
    return outputs;
  }

  Graph graph_;
  std::size_t axis_;
  RecordColumns records_;
  bool has_slopes_;
  NodeId position_ = kNoNode;
  /// Whether an operator other than a system reads rows beside its own.
  bool joins_rows_ = false;
  std::vector<NodeId> outputs_;
  StagePlan plan_;
  std::map<NodeId, Dual> in_columns_, in_frame_;
  std::map<NodeId, std::shared_ptr<OdePlan>> systems_;
  /// By step. They learn the rows' width at the end.
  std::map<std::size_t, Program> loops_;
};

}  // namespace

double StagePlan::operations(std::size_t rows) const {
  // Of an operator for each of its numbers, and the steps of a usual integration.
  constexpr double kOperatorOperations = 30, kUsualSteps = 30, kStagesOfAStep = 20;
  const auto m = static_cast<double>(rows), parts = static_cast<double>(variables + 1);
  double total = 0;
  for (const StageStep& step : steps) {
    total += step.loop  ? m * static_cast<double>(step.loop->program.loops[0].body.size())
             : step.ode ? (kUsualSteps + m) * kStagesOfAStep * parts *
                              static_cast<double>(step.ode->graph.size())
             : step.op == Op::transform
                 ? parts * static_cast<double>(step.table->matrix.weights.size())
                 : m * parts * kOperatorOperations;
  }
  return total;
}

std::vector<std::vector<std::pair<int, int>>> slot_sources(const Stages& stages) {
  const auto plan = plan_of(stages);
  std::vector<std::vector<std::pair<int, int>>> all;
  for (const std::vector<std::size_t>& received : stages.received) {
    auto& copies = all.emplace_back();
    for (std::size_t k = 0; k < stages.slots.size(); ++k) {
      const Dual* output = k < received.size() ? &plan->outputs[received[k]] : nullptr;
      copies.emplace_back(stages.slots[k].value, output != nullptr ? output->value : -1);
      for (const auto& [i, column] : stages.slots[k].slopes)
        copies.emplace_back(column, output != nullptr ? output->slopes[i] : -1);
    }
  }
  return all;
}

std::shared_ptr<const StagePlan> plan_of(const Stages& stages) {
  return stages.plans.get<StagePlan>(
      "plan", [&] { return std::make_shared<StagePlan>(Planner(stages).run()); });
}

}  // namespace superlin::detail
