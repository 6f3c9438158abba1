#include "cpu/code/interleave.hpp"

#include <algorithm>

namespace superlin::detail {

std::vector<Instruction> interleave_two_rows(const Program& program, const Loop& loop) {
  // A longer body has too few registers for two rows.
  constexpr std::size_t kLongestBody = 400;
  const std::vector<Instruction>& body = loop.body;
  if (loop.rows == 1 || body.size() > kLongestBody) return {};
  // The second row reads what the first has assigned, so until the last of those they take turns.
  const auto apart =
      body.rend() - std::ranges::find(body.rbegin(), body.rend(), Op::assign, &Instruction::op);
  if (apart == std::ssize(body)) return {};
  std::vector<bool> of_the_row(program.slots);
  std::vector<Instruction> both(body.begin(), body.begin() + apart);
  for (std::ptrdiff_t k = 0; k < std::ssize(body); ++k) {
    const Instruction& instruction = body[k];
    // A row may read what the row before has written, or add to the same cells in another order.
    if (instruction.op == Op::store ||
        (instruction.op == Op::accumulate &&
         (k < apart || (loop.rows > 0 && loop.cells_per_row > 0))) ||
        (instruction.op == Op::variable && apart > 0 && k >= apart))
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
    if (k >= apart) both.push_back(instruction);
    both.push_back(twin);
  }
  return both;
}

}  // namespace superlin::detail
