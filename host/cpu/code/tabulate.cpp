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
constexpr double kCallCost = 20, kDivisionCost = 6, kLookupCost = 2;

/// What a value depends on: one column's number, or one of these.
constexpr int kNoColumn = -1, kSeveralColumns = -2;

class Tabulator {
 public:
  Tabulator(const Observations& observations, const Program& plain)
      : program(plain), observations_(observations) {
    rename_values();
    for (int column = 0; column + 1 < static_cast<int>(observations.columns.size()); ++column) {
      if (observations.columns[column].is_common) tabulate(column);
    }
    if (table_cells == 0) return;
    Loop& points = program.loops[0];
    points.cells_per_row = static_cast<int>(lookups_.size());
    for (std::size_t row = 0; row < observations.per_fit; ++row) {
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
        int source = in.op == Op::column ? in.index : kNoColumn;
        for (int& operand : in.operands) {
          const int own = operand < 0 ? kNoColumn : sources_[operand = slot_of.at(operand)];
          if (own != kNoColumn)
            source = source == kNoColumn || source == own ? own : kSeveralColumns;
        }
        if (in.op == Op::mul && one >= 0 && (in.operands[0] == one || in.operands[1] == one)) {
          slot_of[in.result] = in.operands[in.operands[0] == one ? 1 : 0];
          continue;
        }
        if (in.result >= 0) {
          in.result = slot_of[in.result] = static_cast<int>(sources_.size());
          sources_.push_back(source);
        }
        if (observations_.has_unit_precision() && in.op == Op::column &&
            in.index == program.columns - 1)
          one = in.result;
        part->push_back(in);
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
    for (std::size_t row = 0; row < observations_.per_fit; ++row) {
      const double value = observations_.columns[column][row];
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
        cost * (1 - static_cast<double>(table.rows) / static_cast<double>(observations_.per_fit));
    const int count = static_cast<int>(looked_up.size()),
              first = program.frame.value() + program.outputs + table_cells;
    if (saved < 2 * kLookupCost * count + kDivisionCost ||
        table_cells + looked_up.size() * table.rows > kMostTableCells)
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
    tables_.push_back(std::move(table));
  }

  const Observations& observations_;
  /// By slot.
  std::vector<int> sources_;
  std::vector<Loop> tables_;
  /// For each value that the points look up, its cell at each point.
  std::vector<std::vector<int>> lookups_;
};

}  // namespace

std::unique_ptr<TabulatedRun> TabulatedRun::of(const Batch& batch, const Program& program,
                                               const Kernels& kernels) {
  const Observations& observations = batch.observations;
  if (program.columns == 0 || program.variant == Variant::orthogonal || program.loops.empty() ||
      program.loops[0].rows != 0 || batch.function->is_opaque() ||
      observations.offsets != nullptr || kernels.width == 1 ||
      program.loops[0].body.size() > kLongestBody)
    return nullptr;
  const Tabulator made(observations, program);
  const std::vector<Instruction>& body = program.loops[0].body;
  if (made.table_cells == 0 && made.program.loops[0].body.size() == body.size() &&
      std::ranges::count(body, Op::strong_mul, &Instruction::op) == 0)
    return nullptr;
  return std::make_unique<TabulatedRun>(made.program, made.table_cells, kernels);
}

TabulatedRun::TabulatedRun(const Program& program, int table_cells, const Kernels& kernels)
    : evaluator_(program, kernels),
      inputs_(program.frame.value() * kernels.stride()),
      end_(inputs_ + program.outputs * kernels.stride()),
      has_tables_(table_cells > 0),
      frame_(has_tables_ ? end_ + table_cells * kernels.stride() : 0) {}

void TabulatedRun::run(double* frame, const double* points, std::size_t rows) {
  if (!has_tables_) return evaluator_.run(frame, points, rows);
  std::copy_n(frame, inputs_, frame_.data());
  evaluator_.run(frame_.data(), points, rows);
  std::copy(frame_.data() + inputs_, frame_.data() + end_, frame + inputs_);
}

}  // namespace superlin::detail
