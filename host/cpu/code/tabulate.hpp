// A fit's program for predictors that all fits share. On a grid, what depends on one predictor
// alone is worked out once for each of its distinct values, and a precision of 1 multiplies
// nothing. The arithmetic that is left is the same, and so are the bits.
#pragma once

#include "cpu/code/plain_products.hpp"
#include "engine/batch.hpp"

namespace superlin::detail {

/// Making a program takes about as long as running so many rows.
inline constexpr std::size_t kRowsToRepay = 5000;

struct CommonColumns {
  /// By column: what all fits have at each point, or nothing.
  std::vector<std::vector<double>> values{};
  /// The column that is 1 throughout, or -1.
  int ones = -1;
};

struct Tabulated {
  Program program;
  int cells;
};

/// The most cells that the tables of a fit with so many points may take.
int most_table_cells(std::size_t points);

/// The program's first loop is over the points. Its tables take the frame's cells from
/// `first_cell`.
Tabulated tabulate(const Program& program, const CommonColumns& common, int first_cell);

/// For lanes whose fits have all their points, and frames with room for tables after their outputs.
/// Null where it would save nothing.
std::unique_ptr<PlainFirstEvaluator> tabulated_run(const Batch& batch, const Program& program,
                                                   const Kernels& kernels);

}  // namespace superlin::detail
