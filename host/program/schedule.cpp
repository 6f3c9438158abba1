#include "program/schedule.hpp"

#include <algorithm>
#include <set>

#include "graph/domains.hpp"

namespace superlin::detail {
namespace {

bool all_equal(const std::vector<int>& cells) {
  return std::ranges::adjacent_find(cells, std::not_equal_to()) == cells.end();
}

/// Until slots are assigned, the results and operands of instructions are node ids.
class Scheduler {
 public:
  Scheduler(const TermGroup& group, const Frame& frame)
      : group_(group),
        graph_(group.graph),
        frame_(frame),
        uses_(graph_.size()),
        varies_(graph_.size()),
        done_(graph_.size()) {}

  Loop run(const std::vector<LoopOutput>& outputs, int& slots) {
    survey(outputs);
    for (const LoopOutput& output : outputs) {
      output.is_carried   ? emit(output.node)
      : output.column < 0 ? accumulate(output)
                          : store(output);
    }
    for (const LoopOutput& output : outputs) {
      if (output.is_carried)
        loop_.body.push_back({.op = Op::assign,
                              .index = output.cells[0],
                              .operands = {output.node, kNoNode, kNoNode}});
    }
    loop_.rows = group_.rows;
    loop_.constants = group_.constants;
    loop_.constants_per_row = group_.constants_per_row;
    loop_.cells_per_row = static_cast<int>(cell_columns_.size());
    for (int row = 0; row < group_.rows; ++row) {
      for (const auto& column : cell_columns_) loop_.cells.push_back(column[row]);
    }
    slots = std::max(slots, assign_slots());
    return std::move(loop_);
  }

 private:
  [[nodiscard]] std::vector<int> variable_cells(int local) const {
    if (group_.rows == 0) return {local};
    std::vector<int> cells;
    for (int row = 0; row < group_.rows; ++row)
      cells.push_back(group_.variables[row * group_.variables_per_row + local]);
    return cells;
  }

  void survey(const std::vector<LoopOutput>& outputs) {
    std::vector<NodeId> roots;
    for (const LoopOutput& output : outputs) roots.push_back(output.node);
    for (const NodeId root : roots) ++uses_[root];
    std::set<int> carried;
    for (const LoopOutput& output : outputs) {
      if (output.is_carried) carried.insert(output.cells[0] - frame_.variables);
    }
    as_written_ = decides_an_edge(graph_, graph_.reachable({&group_.root, 1}));
    for (const NodeId id : graph_.reachable(roots)) {
      const Node& node = graph_[id];
      // A single row has nothing to hoist, and one list lets all its slots be reused.
      bool varies = group_.rows == 1 || node.op == Op::column || node.op == Op::row_constant ||
                    (node.op == Op::problem_constant && carried.contains(node.index())) ||
                    (node.op == Op::variable && !all_equal(variable_cells(node.index())));
      for (const NodeId input : node.inputs()) {
        ++uses_[input];
        varies = varies || varies_[input];
      }
      varies_[id] = static_cast<char>(varies);
    }
  }

  void address(Instruction& instruction, const std::vector<int>& cells) {
    instruction.per_row = !all_equal(cells);
    instruction.index = instruction.per_row ? static_cast<int>(cell_columns_.size()) : cells[0];
    if (instruction.per_row) cell_columns_.push_back(cells);
  }

  [[nodiscard]] bool is_product(NodeId id) const {
    return graph_[id].op == Op::mul || graph_[id].op == Op::square;
  }
  [[nodiscard]] std::array<int, 3> factors(NodeId id, NodeId addend) const {
    return {graph_[id].inputs().front(), graph_[id].inputs().back(), addend};
  }

  /// The instruction for a node that is no leaf; a sum takes in a product that only it uses.
  [[nodiscard]] Instruction computation(NodeId id) const {
    const Node& node = graph_[id];
    const auto [a, b, c] = node.operands;
    if ((node.op == Op::add || node.op == Op::sub) && !as_written_[id]) {
      const auto fuses = [&](NodeId input) {
        return is_product(input) && uses_[input] == 1 && varies_[input] == varies_[id];
      };
      const bool adds = node.op == Op::add;
      if (fuses(b))
        return {
            .op = adds ? Op::mul_add : Op::neg_mul_add, .result = id, .operands = factors(b, a)};
      if (fuses(a))
        return {.op = adds ? Op::mul_add : Op::mul_sub, .result = id, .operands = factors(a, b)};
    }
    return {.op = node.op, .result = id, .operands = node.operands};
  }

  Instruction load(NodeId id) {
    const Node& node = graph_[id];
    Instruction instruction{.op = node.op, .result = id};
    if (node.op == Op::constant) {
      instruction.constant = node.value;
    } else if (node.op == Op::variable) {
      address(instruction, variable_cells(node.index()));
    } else if (node.op == Op::problem_constant) {
      instruction.op = Op::variable;
      instruction.index = frame_.variables + node.index();
    } else {
      instruction.index = node.index();
    }
    return instruction;
  }

  /// Depth first, so that values are made just before their use and die young.
  void emit(NodeId root) {
    std::vector<NodeId> stack{root};
    while (!done_[root]) {
      const NodeId id = stack.back();
      const Instruction instruction = is_leaf(graph_[id].op) ? load(id) : computation(id);
      const auto* next = std::ranges::find_if(
          instruction.operands, [&](NodeId input) { return input != kNoNode && !done_[input]; });
      if (next != instruction.operands.end()) {
        stack.push_back(*next);
        continue;
      }
      stack.pop_back();
      done_[id] = 1;
      (varies_[id] ? loop_.body : loop_.prologue).push_back(instruction);
    }
  }

  void accumulate(const LoopOutput& output) {
    Instruction instruction{.op = Op::accumulate};
    NodeId id = output.node;
    instruction.negate = graph_[id].op == Op::neg;
    if (instruction.negate) id = graph_[id].operands[0];
    instruction.operands = is_product(id) ? factors(id, kNoNode) : std::array{id, kNoNode, kNoNode};
    for (const NodeId input : instruction.operands) {
      if (input != kNoNode) emit(input);
    }
    address(instruction, output.cells);
    loop_.body.push_back(instruction);
  }

  void store(const LoopOutput& output) {
    emit(output.node);
    loop_.body.push_back(
        {.op = Op::store, .index = output.column, .operands = {output.node, kNoNode, kNoNode}});
  }

  int assign_slots() {
    std::vector<int> remaining(graph_.size()), slot(graph_.size()), free;
    for (const auto* part : {&loop_.prologue, &loop_.body}) {
      for (const Instruction& instruction : *part) {
        for (const NodeId input : instruction.operands) {
          if (input != kNoNode) ++remaining[input];
        }
      }
    }
    int count = 0;
    for (auto* part : {&loop_.prologue, &loop_.body}) {
      for (Instruction& instruction : *part) {
        for (int& operand : instruction.operands) {
          if (operand == kNoNode) continue;
          if (--remaining[operand] == 0 && varies_[operand]) free.push_back(slot[operand]);
          operand = slot[operand];
        }
        if (instruction.result == kNoNode) continue;
        if (free.empty()) free.push_back(count++);
        instruction.result = slot[instruction.result] = free.back();
        free.pop_back();
      }
    }
    return count;
  }

  const TermGroup& group_;
  const Graph& graph_;
  Frame frame_;
  std::vector<int> uses_;
  std::vector<char> varies_;
  std::vector<char> as_written_;
  std::vector<char> done_;
  std::vector<std::vector<int>> cell_columns_;
  Loop loop_;
};

}  // namespace

void schedule(const TermGroup& group, const std::vector<LoopOutput>& outputs, Program& program) {
  program.loops.push_back(Scheduler(group, program.frame).run(outputs, program.slots));
}

}  // namespace superlin::detail
