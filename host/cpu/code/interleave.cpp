#include "cpu/code/interleave.hpp"

namespace superlin::detail {

std::vector<Instruction> interleave_two_rows(const Program& program, const Loop& loop) {
  // A longer body has too few registers for two rows.
  constexpr std::size_t kLongestBody = 400;
  if (loop.rows == 1 || loop.body.size() > kLongestBody) return {};
  std::vector<bool> of_the_row(program.slots);
  std::vector<Instruction> both;
  for (const Instruction& instruction : loop.body) {
    // A row may read what the row before has written, or add to the same cells in another order.
    if (instruction.op == Op::store || instruction.op == Op::assign ||
        (instruction.op == Op::accumulate && loop.rows > 0 && loop.cells_per_row > 0))
      return {};
    Instruction twin = instruction;
    for (int& operand : twin.operands) {
      if (operand >= 0 && of_the_row[operand]) operand += program.slots;
    }
    if (twin.result >= 0) {
      of_the_row[twin.result] = true;
      twin.result += program.slots;
    }
    if (twin.per_row) twin.index += loop.cells_per_row;
    if (twin.op == Op::row_constant) twin.index += loop.constants_per_row;
    if (twin.op == Op::column) twin.index += program.columns;
    both.insert(both.end(), {instruction, twin});
  }
  return both;
}

}  // namespace superlin::detail
