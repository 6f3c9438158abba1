#include "program/interior/sparsity.hpp"

#include <algorithm>
#include <array>
#include <numeric>

#include "core/interior/algebra/riccati.hpp"
#include "program/coupling.hpp"
#include "program/program.hpp"

namespace superlin::detail {
namespace {

using core::interior::Shape;

/// The outer product of a longer row would fill the envelope, so it is not condensed.
constexpr std::size_t kLongestCondensedRow = 32;
constexpr int kLeastReordered = 16;

/// Where the algebra keeps the matrix. The cell of two variables in a `block`, which is a control
/// problem's stage, is offset(block, place of the later) + the place of the earlier.
struct MatrixLayout {
  std::vector<int> place, block, condenses, row_place;
  Envelope envelope;
  core::interior::Stages stages{};

  [[nodiscard]] int offset(int in_block, int at) const {
    return stages.intervals > 0 ? stages.offset(in_block, at) : envelope.offset[at];
  }
};

MatrixLayout lay_out_stages(Shape& shape, Sparsity& sparsity) {
  MatrixLayout layout{std::vector<int>(shape.n),
                      std::vector<int>(shape.n),
                      std::vector<int>(shape.m, 1),
                      std::vector<int>(shape.m, -1),
                      {}};
  const auto& stages =
      layout.stages = {shape.intervals, shape.controls, shape.states, shape.parameters};
  for (int stage = 0; stage < stages.count(); ++stage) {
    std::vector<int> own;
    const auto add = [&](int variable, int place, int block) {
      own.push_back(variable), layout.place[variable] = place, layout.block[variable] = block;
    };
    for (int i = 0; i < stages.controls && stage > 0 && stage <= stages.intervals; ++i)
      add(stages.control(stage - 1, i), i, stage);
    for (int i = 0; i < stages.states && stage > 0; ++i)
      add(stages.state(stage - 1, i), stages.controls + i, stage);
    for (int i = 0; i < stages.parameters; ++i) add(stages.parameter(i), stages.first(0) + i, 0);
    for (int r = 0; r < stages.states && stage <= stages.intervals; ++r) {
      std::vector<int>& row = sparsity.columns[stage * stages.states + r] = own;
      row.push_back(stages.state(stage, r));
    }
  }
  shape.matrix_cells = stages.offset(stages.count(), 0);
  shape.algebra_cells = stages.algebra_cells();
  return layout;
}

MatrixLayout lay_out_envelope(Shape& shape, const Sparsity& sparsity) {
  const auto is_long = [](const auto& row) { return row.size() > kLongestCondensedRow; };
  // Many long rows fill the matrix whatever is done, and would also make it larger.
  const bool keeps_long_apart = 4 * std::ranges::count_if(sparsity.columns, is_long) <= shape.n;
  MatrixLayout layout{
      std::vector<int>(shape.n), std::vector<int>(shape.n), {}, std::vector<int>(shape.m, -1), {}};
  Coupling coupling(shape.n);
  for (const auto& [a, b] : sparsity.couplings) coupling.add(std::array{a, b});
  for (const std::vector<int>& row : sparsity.columns) {
    layout.condenses.push_back(is_long(row) && keeps_long_apart ? 0 : 1);
    if (layout.condenses.back() != 0) coupling.add(row);
  }
  std::vector<int> order, rank(shape.n);
  if (shape.n >= kLeastReordered) order = coupling.better_order();
  if (order.empty()) order.resize(shape.n), std::iota(order.begin(), order.end(), 0);
  for (int k = 0; k < shape.n; ++k) rank[order[k]] = k;

  std::vector<std::vector<int>> rows_after(shape.n);
  for (int j = 0; j < shape.m; ++j) {
    int last = 0;
    for (const int i : sparsity.columns[j]) last = std::max(last, rank[i]);
    if (j < shape.equalities || layout.condenses[j] == 0) rows_after[last].push_back(j);
  }
  int size = 0;
  for (int k = 0; k < shape.n; ++k) {
    layout.place[order[k]] = size++;
    for (const int j : rows_after[k]) layout.row_place[j] = size++;
  }

  std::vector<int> first(size);
  std::iota(first.begin(), first.end(), 0);
  const auto reach = [&](int from, int to) { first[from] = std::min(first[from], to); };
  for (const auto& [a, b] : sparsity.couplings)
    reach(layout.place[a], layout.place[b]), reach(layout.place[b], layout.place[a]);
  for (int j = 0; j < shape.m; ++j) {
    int lowest = size;
    for (const int i : sparsity.columns[j]) lowest = std::min(lowest, layout.place[i]);
    if (layout.row_place[j] >= 0) reach(layout.row_place[j], lowest);
    for (const int i : sparsity.columns[j]) {
      if (layout.condenses[j] != 0) reach(layout.place[i], lowest);
    }
  }
  layout.envelope = Envelope::from_first_columns(std::move(first));
  shape.envelope.n = shape.algebra_cells = size;
  shape.matrix_cells = layout.envelope.entries;
  return layout;
}

void sort_unique(auto& items) {
  std::ranges::sort(items);
  items.erase(std::unique(items.begin(), items.end()), items.end());
}

}  // namespace

std::vector<int> Sparsity::arrange(Shape& shape, const std::vector<int>& group,
                                   const std::vector<int>& row_group) {
  sort_unique(couplings);
  for (std::vector<int>& row : columns) sort_unique(row);
  const MatrixLayout layout =
      shape.intervals > 0 ? lay_out_stages(shape, *this) : lay_out_envelope(shape, *this);
  rank_ = layout.place;

  std::vector<int> diagonal, first_entry{0}, column, entry_offset, entry_place;
  for (int i = 0; i < shape.n; ++i)
    diagonal.push_back(layout.offset(layout.block[i], layout.place[i]) + layout.place[i]);
  for (int j = 0; j < shape.m; ++j) {
    if (j >= shape.dynamic) std::ranges::sort(columns[j], {}, [&](int i) { return rank_[i]; });
    int block = 0;
    for (const int i : columns[j]) block = std::max(block, layout.block[i]);
    for (const int i : columns[j]) {
      column.push_back(i), entry_place.push_back(layout.place[i]);
      entry_offset.push_back(layout.offset(block, layout.place[i]));
    }
    first_entry.push_back(static_cast<int>(column.size()));
  }
  std::vector<int> coupled_row, coupled_column, coupling_cell;
  for (const auto& [a, b] : couplings) {
    const auto [earlier, later] = std::minmax(layout.place[a], layout.place[b]);
    coupled_row.push_back(a), coupled_column.push_back(b);
    coupling_cell.push_back(layout.offset(std::max(layout.block[a], layout.block[b]), later) +
                            earlier);
  }
  shape.entries = static_cast<int>(column.size());
  shape.couplings = static_cast<int>(couplings.size());

  // In the order of for_each_table().
  const std::initializer_list<const std::vector<int>*> parts{&group,
                                                             &diagonal,
                                                             &row_group,
                                                             &first_entry,
                                                             &layout.condenses,
                                                             &layout.row_place,
                                                             &column,
                                                             &entry_offset,
                                                             &entry_place,
                                                             &coupled_row,
                                                             &coupled_column,
                                                             &coupling_cell,
                                                             &layout.place,
                                                             &layout.envelope.first,
                                                             &layout.envelope.offset};
  std::vector<int> tables;
  for (const std::vector<int>* part : parts)
    tables.insert(tables.end(), part->begin(), part->end());
  const int* next = tables.data();
  const auto* part = parts.begin();
  for_each_table(shape, [&](const int*& table) { table = next, next += (*part++)->size(); });
  return tables;
}

int Sparsity::entry(const Shape& shape, int row, int variable) const {
  const std::vector<int>& own = columns[row];
  const auto found =
      row < shape.dynamic
          ? std::ranges::find(own, variable)
          : std::ranges::lower_bound(own, rank_[variable], {}, [&](int i) { return rank_[i]; });
  return shape.first_entry[row] + static_cast<int>(found - own.begin());
}

int Sparsity::curvature(const Shape& shape, int a, int b) const {
  if (a == b) return a;
  const auto found = std::ranges::lower_bound(couplings, std::pair(std::max(a, b), std::min(a, b)));
  return shape.n + static_cast<int>(found - couplings.begin());
}

}  // namespace superlin::detail
