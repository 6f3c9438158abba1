// From the nonzeros of a problem's derivatives to the tables of core::interior::Shape.
#pragma once

#include <vector>

#include "core/interior/spec.hpp"

namespace superlin::detail {

struct Sparsity {
  /// By row: its variables.
  std::vector<std::vector<int>> columns;
  /// The pairs of variables that the Hessian couples, the higher first.
  std::vector<std::pair<int, int>> couplings;

  /// Removes repeats, chooses the algebra's layout, and puts each row's variables in its order.
  /// Returns the tables one after another, to which the shape then points.
  std::vector<int> arrange(core::interior::Shape& shape, const std::vector<int>& group,
                           const std::vector<int>& row_group);

  // These hold once it is arranged.
  [[nodiscard]] int entry(const core::interior::Shape& shape, int row, int variable) const;
  /// The cell among the Hessian's.
  [[nodiscard]] int curvature(const core::interior::Shape& shape, int a, int b) const;

 private:
  /// By variable: what a row's entries are sorted by.
  std::vector<int> rank_;
};

/// Calls `visit(pointer)` for each of the shape's tables.
void for_each_table(core::interior::Shape& shape, const auto& visit) {
  for (const int** table :
       {&shape.group, &shape.diagonal, &shape.row_group, &shape.first_entry, &shape.condenses,
        &shape.row_place, &shape.column, &shape.entry_offset, &shape.entry_place,
        &shape.coupled_row, &shape.coupled_column, &shape.coupling_cell, &shape.place,
        &shape.envelope.firsts, &shape.envelope.offsets})
    visit(*table);
}

}  // namespace superlin::detail
