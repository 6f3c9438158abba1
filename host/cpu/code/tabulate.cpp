#include "cpu/code/tabulate.hpp"

#include <algorithm>
#include <bit>
#include <map>
#include <utility>

namespace superlin::detail {
namespace {

/// Past these, the tables would not stay in the cache, or their making would take too long.
constexpr std::size_t kMostTableCells = 2048, kLongestBody = 2000;
/// In multiplications.
constexpr double kCallCost = 20, kDivisionCost = 6, kLookupCost = 1;

/// What a value depends on: one column's number, or one of these.
constexpr int kNoColumn = -1, kSeveralColumns = -2;

class Tabulator {
 public:
  Tabulator(const Program& plain, const CommonColumns& common, int first_cell)
      : program(plain), common_(common), first_cell_(first_cell) {
    rename_values();
    for (int column = 0; column < std::ssize(common.values); ++column) {
      if (!common.values[column].empty()) tabulate(column);
    }
    if (table_cells == 0) return;
    Loop& points = program.loops[0];
    points.cells_per_row = static_cast<int>(lookups_.size());
    drop_unused(points);
    for (std::size_t row = 0; row < lookups_[0].size(); ++row) {
      for (const std::vector<int>& cells : lookups_) points.cells.push_back(cells[row]);
    }
    program.loops.insert(program.loops.begin(), tables_.begin(), tables_.end());
  }

  Program program;
  int table_cells = 0;

 private:
  /// Gives each value a slot of its own, and notes what it depends on.
  void rename_values() {
    Loop& loop = program.loops[0];
    std::map<int, int> slot_of;
    int one = -1;
    for (std::vector<Instruction>* part : {&loop.prologue, &loop.body}) {
      for (Instruction in : std::exchange(*part, {})) {
        const bool is_one = in.op == Op::column && in.index == common_.ones;
        if (is_one) in = {.op = Op::constant, .result = in.result, .constant = 1};
        const bool is_carried = in.op == Op::variable && part == &loop.body;
        int source = in.op == Op::column ? in.index : is_carried ? kSeveralColumns : kNoColumn;
        for (int& operand : in.operands) {
          const int own = operand < 0 ? kNoColumn : sources_[operand = slot_of.at(operand)];
          if (own != kNoColumn)
            source = source == kNoColumn || source == own ? own : kSeveralColumns;
        }
        if ((in.op == Op::mul || in.op == Op::strong_mul) && one >= 0 &&
            (in.operands[0] == one || in.operands[1] == one)) {
          slot_of[in.result] = in.operands[in.operands[0] == one ? 1 : 0];
          continue;
        }
        if (in.result >= 0) {
          in.result = slot_of[in.result] = static_cast<int>(sources_.size());
          sources_.push_back(source);
        }
        if (is_one) one = in.result;
        (is_one ? loop.prologue : *part).push_back(in);
      }
    }
    program.slots = std::max(program.slots, static_cast<int>(sources_.size()));
  }

  void tabulate(int column) {
    Loop& points = program.loops[0];
    Loop table;
    table.prologue = points.prologue;
    table.constants_per_row = 1;
    std::vector<int> place_of;
    std::map<std::uint64_t, int> places;
    for (const double value : common_.values[column]) {
      const auto [found, is_new] =
          places.try_emplace(std::bit_cast<std::uint64_t>(value), table.rows);
      if (is_new) table.constants.push_back(value), ++table.rows;
      place_of.push_back(found->second);
    }
    const auto is_own = [&](int slot) { return slot >= 0 && sources_[slot] == column; };
    double cost = 0;
    std::vector<Instruction> rest;
    std::vector<int> looked_up;
    for (Instruction in : points.body) {
      if (is_own(in.result)) {
        cost += is_library_call(in.op)                  ? kCallCost
                : in.op == Op::div || in.op == Op::sqrt ? kDivisionCost
                                                        : 1;
        table.body.push_back(
            in.op == Op::column ? Instruction{.op = Op::row_constant, .result = in.result} : in);
        continue;
      }
      for (const int operand : in.operands) {
        if (!is_own(operand) || std::ranges::count(looked_up, operand) > 0) continue;
        rest.push_back({.op = Op::variable,
                        .per_row = true,
                        .index = static_cast<int>(lookups_.size() + looked_up.size()),
                        .result = operand});
        looked_up.push_back(operand);
      }
      rest.push_back(in);
    }
    const double saved =
        cost * (1 - static_cast<double>(table.rows) / static_cast<double>(place_of.size()));
    const int count = static_cast<int>(looked_up.size()), first = first_cell_ + table_cells;
    if (saved < 2 * kLookupCost * count + kDivisionCost ||
        table_cells + count * table.rows > most_table_cells(place_of.size()))
      return;
    table.cells_per_row = count;
    for (int k = 0; k < count; ++k) {
      table.body.push_back(
          {.op = Op::assign, .per_row = true, .index = k, .operands = {looked_up[k], -1, -1}});
      std::vector<int>& cells = lookups_.emplace_back(place_of);
      for (int& cell : cells) cell = first + cell * count + k;
    }
    for (int cell = 0; cell < count * table.rows; ++cell) table.cells.push_back(first + cell);
    table_cells += count * table.rows;
    points.body = std::move(rest);
    drop_unused(table);
    tables_.push_back(std::move(table));
  }

  /// The prologue keeps what its body needs.
  void drop_unused(Loop& loop) const {
    std::vector<char> is_used(sources_.size());
    for (const std::vector<Instruction>* part : {&loop.body, &loop.prologue}) {
      for (auto in = part->rbegin(); in != part->rend(); ++in) {
        for (const int operand : in->operands) {
          if (operand >= 0 && (part == &loop.body || is_used[in->result] != 0))
            is_used[operand] = 1;
        }
      }
    }
    std::erase_if(loop.prologue, [&](const Instruction& in) { return is_used[in.result] == 0; });
  }

  const CommonColumns& common_;
  int first_cell_;
  /// By slot.
  std::vector<int> sources_;
  std::vector<Loop> tables_;
  /// For each value that the points look up, its cell at each point.
  std::vector<std::vector<int>> lookups_;
};

}  // namespace

int most_table_cells(std::size_t points) {
  return static_cast<int>(std::min(2 * points, kMostTableCells));
}

Tabulated tabulate(const Program& program, const CommonColumns& common, int first_cell) {
  if (program.loops[0].body.size() > kLongestBody) return {program, 0};
  Tabulator made(program, common, first_cell);
  return {std::move(made.program), made.table_cells};
}

std::unique_ptr<PlainFirstEvaluator> tabulated_run(const Batch& batch, const Program& program,
                                                   const Kernels& kernels) {
  const Observations& observations = batch.observations;
  if (program.columns == 0 || program.variant == Variant::orthogonal || program.loops.empty() ||
      program.loops[0].rows != 0 || batch.function->is_opaque() ||
      observations.offsets != nullptr || kernels.width == 1 ||
      program.loops[0].body.size() > kLongestBody)
    return nullptr;
  CommonColumns common{.ones = observations.has_unit_precision() ? program.columns - 1 : -1};
  for (const core::Column& column : std::span(observations.columns).first(program.columns - 2)) {
    std::vector<double>& values = common.values.emplace_back();
    for (std::size_t row = 0; row < observations.per_fit && column.is_common; ++row)
      values.push_back(column[row]);
  }
  const Tabulated made = tabulate(program, common, program.frame.value() + program.outputs);
  const std::vector<Instruction>& body = program.loops[0].body;
  if (made.cells == 0 && made.program.loops[0].body.size() == body.size() &&
      std::ranges::count(body, Op::strong_mul, &Instruction::op) == 0)
    return nullptr;
  return std::make_unique<PlainFirstEvaluator>(made.program, kernels);
}

}  // namespace superlin::detail
