#include "cpu/code/steps.hpp"

#include <algorithm>
#include <numeric>
#include <set>
#include <utility>

namespace superlin::detail {
namespace {

/// A longer body's slots would fill the caches.
constexpr int kMostSlotsInStrips = 2000;

bool commutes(Op op) {
  return op == Op::add || op == Op::mul || op == Op::strong_mul || op == Op::equal ||
         op == Op::accumulate || (op >= Op::mul_add && op <= Op::neg_mul_add);
}

/// Whether the interpreter has a form of it that holds the last operand.
bool turns(Op op) {
  return op == Op::sub || op == Op::div || (op >= Op::mul_add && op <= Op::neg_mul_add);
}

/// A value is stored only where a step reads it from its slot.
class StepWriter {
 public:
  /// Slot `one` holds 1.
  StepWriter(std::vector<Step>& steps, int slots, int one)
      : steps_(steps), writers_(slots, -1), one_(one) {}

  void write(const Instruction& in) {
    Step step = step_of(in);
    if (step.loads && step.held == held_ && !is_library_call(in.op)) step.loads = false;
    if (step.loads) keep(step.held);
    for (int k = 0; k + 1 < operands_in(in); ++k) keep(step.others[k]);
    held_ = in.result >= 0 ? in.result : step.held;
    if (in.result >= 0) writers_[in.result] = static_cast<int>(steps_.size());
    steps_.push_back(step);
  }

  Step late_sum(const Instruction& in) {
    const Step step = step_of(in);
    keep(step.held), keep(step.others[0]);
    return step;
  }

 private:
  static int operands_in(const Instruction& in) {
    return in.op == Op::accumulate ? 2
                                   : static_cast<int>(std::ranges::count_if(
                                         in.operands, [](int slot) { return slot >= 0; }));
  }

  [[nodiscard]] Step step_of(const Instruction& in) const {
    std::array<int, 3> slots = in.operands;
    const int count = operands_in(in);
    if (in.op == Op::accumulate && slots[1] < 0) slots[1] = one_;
    if (commutes(in.op) && slots[1] == held_) std::swap(slots[0], slots[1]);
    const bool is_turned = turns(in.op) && slots[0] != held_ && slots[count - 1] == held_;
    if (is_turned) std::rotate(slots.begin(), slots.begin() + count - 1, slots.begin() + count);
    return {.code = code_of(in.op, is_turned || in.negate),
            .loads = count > 0,
            .per_row = in.per_row,
            .held = std::max(slots[0], 0),
            .others = {std::max(count > 1 ? slots[1] : slots[0], 0), std::max(slots[2], 0)},
            .result = std::max(in.result, 0),
            .index = in.index,
            .constant = in.constant};
  }

  void keep(int slot) {
    if (writers_[slot] >= 0) steps_[writers_[slot]].stores = true;
  }

  std::vector<Step>& steps_;
  /// By slot, the step whose result it stands for.
  std::vector<int> writers_;
  int one_, held_ = -1;
};

/// Rows that add to the same cell must do so in their order, for the bits of native code.
std::vector<bool> late_instructions(const Loop& loop) {
  std::set<int> contested(loop.cells.begin(), loop.cells.end()), seen;
  for (const Instruction& in : loop.body) {
    if (in.op == Op::accumulate && !in.per_row && !seen.insert(in.index).second)
      contested.insert(in.index);
  }
  std::vector<bool> is_late;
  for (const Instruction& in : loop.body)
    is_late.push_back(in.op == Op::accumulate && loop.cells_per_row > 0 &&
                      (in.per_row || contested.contains(in.index)));
  return is_late;
}

/// Gives what a late sum reads a slot that nothing else uses. Returns the count of slots.
int set_slots_aside(std::vector<Instruction>& body, const std::vector<bool>& is_late, int slots) {
  std::vector<bool> is_read_late(slots), is_aside(body.size());
  for (std::size_t k = body.size(); k-- > 0;) {
    if (const int result = body[k].result; result >= 0)
      is_aside[k] = is_read_late[result], is_read_late[result] = false;
    for (const int slot : body[k].operands) {
      if (slot >= 0 && is_late[k]) is_read_late[slot] = true;
    }
  }
  std::vector<int> names(slots);
  std::iota(names.begin(), names.end(), 0);
  for (std::size_t k = 0; k < body.size(); ++k) {
    for (int& slot : body[k].operands) slot = slot < 0 ? slot : names[slot];
    if (int& result = body[k].result; result >= 0)
      result = names[result] = is_aside[k] ? slots++ : result;
  }
  return slots;
}

}  // namespace

InterpretedLoop::InterpretedLoop(const Program& program, const Loop& loop)
    : loop_(loop), columns_(program.columns), slots_(program.slots + 1) {
  // A row may read what the row before has written.
  has_strips_ = loop.rows != 1 && program.slots <= kMostSlotsInStrips &&
                std::ranges::none_of(loop.body, [](const Instruction& in) {
                  return in.op == Op::store || (in.op == Op::assign && !in.per_row);
                });
  std::vector<Instruction> body = loop.body;
  const std::vector<bool> is_late =
      has_strips_ ? late_instructions(loop) : std::vector<bool>(body.size());
  const int one = program.slots;
  slots_ = set_slots_aside(body, is_late, slots_);

  StepWriter first(prologue_, slots_, one), each(body_, slots_, one);
  first.write({.op = Op::constant, .result = one, .constant = 1});
  for (const Instruction& in : loop.prologue) first.write(in);
  for (std::size_t k = 0; k < prologue_.size(); ++k)
    prologue_[k].stores = k == 0 || loop.prologue[k - 1].result >= 0;
  for (std::size_t k = 0; k < body.size(); ++k)
    is_late[k] ? late_sums_.push_back(each.late_sum(body[k])) : each.write(body[k]);
}

LoopView InterpretedLoop::view() const {
  const auto all = [](const std::vector<Step>& steps) {
    return LoopView::Steps{steps.data(), steps.data() + steps.size()};
  };
  return {all(prologue_),
          all(body_),
          all(late_sums_),
          loop_.cells.data(),
          loop_.constants.data(),
          loop_.rows,
          loop_.cells_per_row,
          loop_.constants_per_row,
          columns_,
          has_strips_};
}

}  // namespace superlin::detail
