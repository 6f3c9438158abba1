// What a back end runs to evaluate an objective: a short loop for each group of terms.
#pragma once

#include <array>
#include <memory>
#include <vector>

#include "graph/operations.hpp"

namespace superlin::detail {

/// The lower triangle of a symmetric matrix, row by row, each from its first nonzero column.
/// Cholesky's factor fills nothing outside it, so a chain costs O(n) and a diagonal needs no
/// special case.
struct Envelope {
  std::vector<int> first;
  /// Entry (i, j) is number offset[i] + j.
  std::vector<int> offset;
  int entries = 0;

  static Envelope from_first_columns(std::vector<int> first);
  static Envelope dense(int n) { return from_first_columns(std::vector<int>(n)); }
};

enum class Variant {
  plain,       ///< f as it was written. With kinks, an extra cell counts those that x is on.
  smoothed,    ///< Its kinks are rounded off, by a width that is the last constant.
  survey,      ///< No derivatives: how far the kinks are.
  orthogonal,  ///< A fit with a triangular factor of its Jacobian: see Frame::triangle().
  barrier,     ///< A fit of counts, in which the last constant keeps each mean above 0.
  value,       ///< A fit's value alone, for drawing from it.
  observed,    ///< A likelihood with its exact Hessian, for its errors.
  scatter,     ///< A fit whose extra cells are the sums that scale its errors: see losses.hpp.
};

/// The cells of one problem that a program reads and adds to, numbered from the point's first.
struct Frame {
  int variables = 0;
  int constants = 0;
  int extras = 0;

  [[nodiscard]] int value() const { return variables + constants; }
  /// The sum of the terms' absolute values; in a fit, of the squared residuals.
  [[nodiscard]] int magnitude() const { return value() + 1; }
  /// What the program's Variant adds.
  [[nodiscard]] int extra() const { return value() + 2; }
  /// In the orthogonal variant, the extra cells are a point's row of the Jacobian, the triangle
  /// that it is rotated into, and then the penalty's rows.
  [[nodiscard]] int triangle() const { return extra() + variables; }
  [[nodiscard]] int penalty_rows() const { return triangle() + variables * (variables + 1) / 2; }
  [[nodiscard]] int gradient() const { return extra() + extras; }
  [[nodiscard]] int hessian() const { return gradient() + variables; }
};

/// A leaf loads: `variable` from the frame, `row_constant` from the loop's table, `column` from
/// the problem's data. `accumulate` adds a * b to a cell of the frame. `store` writes a to a
/// column, and `assign` to a cell. The rest compute.
struct Instruction {
  Op op = Op::constant;
  /// Whether `index` is a column of `Loop::cells`, and not itself the cell.
  bool per_row = false;
  /// An accumulation subtracts.
  bool negate = false;
  int index = 0;
  /// Slots of scratch memory, reused once their value is dead. Unused ones are -1; an
  /// accumulation without b adds a alone.
  int result = -1;
  std::array<int, 3> operands{-1, -1, -1};
  double constant = 0;
};

struct Loop {
  /// Run once: the work that no row changes. Its slots last through the body.
  std::vector<Instruction> prologue;
  std::vector<Instruction> body;
  /// 0 for a row per data point.
  int rows = 0;
  int cells_per_row = 0;
  int constants_per_row = 0;
  std::vector<int> cells;
  std::vector<double> constants;
};

struct LinearForms;
struct Prepared;

struct Program {
  Variant variant = Variant::plain;
  /// It may be run in float. The one extra cell is then as core/step/single.hpp says.
  bool single = false;
  Frame frame;
  Envelope envelope;
  /// The cells from frame.value() on that the loops add to; they start at zero.
  int outputs = 0;
  /// Data columns of a fit: the predictors, the response and the weight.
  int columns = 0;
  /// In the orthogonal variant, a point's rows after its first. They are the last extra cells.
  int further_rows = 0;
  int slots = 0;
  std::vector<Loop> loops;
  /// In place of the loops, where the recipe allows them.
  std::shared_ptr<const LinearForms> forms{};
  /// The same with an exponential for each predictor, which lanes work out once for each line of a
  /// grid. They run it on any points, so that no fit's bits depend on those of its neighbours.
  std::shared_ptr<const Prepared> separated{};
};

}  // namespace superlin::detail
