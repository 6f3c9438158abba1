#include "cpu/code/interleave.hpp"

#include <algorithm>
#include <map>

namespace superlin::detail {
namespace {

/// A longer body has too few registers for two rows.
constexpr std::size_t kLongestInterleaved = 400;
/// Two vectors of so many rows hide the latency of two units that multiply and add.
/// A table has so few rows that its time is all latency.
constexpr int kMostInterleavedRows = 4, kMostRowsOfATable = 7;

/// Not where a row may read what the row before has stored, or add to its cells in another order.
bool can_interleave(const Loop& loop, const std::vector<Instruction>& body, bool fills_table) {
  std::vector<int> assigned;
  for (const Instruction& in : body) {
    if (in.op == Op::assign && !in.per_row) assigned.push_back(in.index);
    if ((in.op == Op::store && !in.per_row) ||
        (in.op == Op::accumulate && loop.rows > 0 && loop.cells_per_row > 0) ||
        (in.op == Op::variable &&
         (in.per_row ? fills_table : std::ranges::count(assigned, in.index) > 0)))
      return false;
  }
  return loop.rows != 1 && body.size() <= kLongestInterleaved;
}

/// Until slots are assigned, instruction k of a row writes the value `first_ + row * size_ + k`.
class Interleaver {
 public:
  Interleaver(const Program& program, const Loop& loop, std::vector<Instruction> body, int stashed)
      : program_(program),
        loop_(loop),
        body_(std::move(body)),
        first_(program.slots),
        size_(static_cast<int>(body_.size())),
        stashed_(stashed) {
    std::map<int, int> value_in;
    for (int k = 0; k < size_; ++k) {
      Instruction& in = body_[k];
      for (int& operand : in.operands) {
        if (value_in.contains(operand)) operand = value_in[operand];
      }
      if (in.result >= 0) value_in[in.result] = first_ + k;
      if (in.op == Op::assign && !in.per_row) carried_[in.index] = in.operands[0];
    }
  }

  /// Also counts the most values that want a register at once.
  Interleaved of(int rows, int& most_live) {
    code_.clear();
    is_done_.assign(static_cast<std::size_t>(rows) * size_, 0);
    for (int k = 0; k < size_; ++k) {
      const bool carries = body_[k].op == Op::assign && !body_[k].per_row;
      for (int row = carries ? rows - 1 : 0; row < rows; ++row) {
        if (row == 0 || !is_carried(body_[k])) emit(row, first_ + k);
      }
    }
    const int slots = assign_slots(most_live);
    return {code_, rows, slots};
  }

 private:
  [[nodiscard]] bool is_carried(const Instruction& in) const {
    return in.op == Op::variable && !in.per_row && carried_.contains(in.index);
  }

  /// Returns what stands for the body's value in that row.
  int emit(int row, int value) {
    if (value < first_) return value;
    Instruction in = body_[value - first_];
    if (row > 0 && is_carried(in)) return emit(row - 1, carried_.at(in.index));
    value += row * size_;
    if (std::exchange(is_done_[value - first_], 1) != 0) return value;
    for (int& operand : in.operands) operand = emit(row, operand);
    if (in.result >= 0) in.result = value;
    in.index += row * (in.op == Op::store          ? stashed_
                       : in.per_row                ? loop_.cells_per_row
                       : in.op == Op::row_constant ? loop_.constants_per_row
                       : in.op == Op::column       ? program_.columns
                                                   : 0);
    code_.push_back(in);
    return value;
  }

  int assign_slots(int& most_live) {
    std::vector<int> uses(is_done_.size()), slot(uses.size()), free;
    std::vector<char> is_in_memory(uses.size());
    for (const Instruction& in : code_) {
      for (const int operand : in.operands) {
        if (operand >= first_) ++uses[operand - first_];
      }
    }
    int end = first_, live = most_live = 0;
    for (Instruction& in : code_) {
      for (int& operand : in.operands) {
        const int value = operand - first_;
        if (value < 0) continue;
        operand = slot[value];
        if (--uses[value] > 0) continue;
        free.push_back(operand);
        live -= is_in_memory[value] == 0 ? 1 : 0;
      }
      if (in.result < 0) continue;
      is_in_memory[in.result - first_] = in.op == Op::column ? 1 : 0;
      most_live = std::max(most_live, live += in.op == Op::column ? 0 : 1);
      if (free.empty()) free.push_back(end++);
      in.result = slot[in.result - first_] = free.back();
      free.pop_back();
    }
    return end;
  }

  const Program& program_;
  const Loop& loop_;
  std::vector<Instruction> body_, code_;
  int first_, size_, stashed_;
  /// By cell, the value that the body leaves there for the next row.
  std::map<int, int> carried_;
  std::vector<char> is_done_;
};

}  // namespace

Interleaved interleave_rows(const Program& program, const Loop& loop,
                            const std::vector<Instruction>& body, int stashed, int registers) {
  const bool fills_table = std::ranges::any_of(
      body, [](const Instruction& in) { return in.op == Op::assign && in.per_row; });
  if (!can_interleave(loop, body, fills_table)) return {};
  Interleaver interleaver(program, loop, body, stashed);
  int live = 0;
  const Interleaved two = interleaver.of(2, live);
  const int most = fills_table   ? std::min(loop.rows, kMostRowsOfATable)
                   : stashed > 0 ? kMostInterleavedRows
                                 : 2;
  const int rows = std::min(2 * registers / std::max(live, 1), most);
  return rows > 2 ? interleaver.of(rows, live) : two;
}

}  // namespace superlin::detail
