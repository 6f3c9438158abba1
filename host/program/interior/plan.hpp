// A problem as the interior-point method takes it: its programs, and the tables of its sparsity.
#pragma once

#include "core/interior/spec.hpp"
#include "program/prepare.hpp"
#include "program/terms.hpp"

namespace superlin::detail {

/// A part of a problem that repeats over a table of variables, such as an interval of a horizon.
struct Piece {
  /// Its root is not used.
  TermGroup group;
  /// What each repeat adds to f, and to some rows.
  NodeId objective = kNoNode;
  std::vector<NodeId> rows{};
  /// For each repeat, the numbers of those rows.
  std::vector<int> row_numbers{};
};

/// A nonlinear programme. Of its shape, only the sizes that no derivative decides are set.
struct Programme {
  core::interior::Shape shape;
  std::vector<Piece> pieces;
  std::vector<int> group, row_group;
};

class InteriorPlan {
 public:
  explicit InteriorPlan(Programme programme);
  InteriorPlan(const InteriorPlan&) = delete;
  InteriorPlan& operator=(const InteriorPlan&) = delete;

  /// Its tables are in `tables()`.
  [[nodiscard]] const core::interior::Shape& shape() const { return shape_; }
  [[nodiscard]] const std::vector<int>& tables() const { return tables_; }
  /// The same shape, for a copy of the tables.
  [[nodiscard]] core::interior::Shape shape_at(const int* tables) const;
  [[nodiscard]] const Prepared& program() const { return *program_; }
  /// The derivatives by the constants. Only the first call compiles.
  [[nodiscard]] std::shared_ptr<const Prepared> derivatives() const;
  /// The arithmetic of one round, to within a small factor.
  [[nodiscard]] double round_operations() const { return round_operations_; }

  /// Where the rows are linear, a point at which they cannot be met nearby proves that none exists.
  bool has_linear_rows = true;
  bool has_kinks = false;

 private:
  core::interior::Shape shape_;
  std::vector<int> tables_;
  std::vector<Piece> pieces_;
  std::shared_ptr<const Prepared> program_;
  double round_operations_ = 0;
  Artefacts later_;
};

/// Where a function's constraint lies among the rows, which is `sign` times its gap.
struct RowOfConstraint {
  int row;
  double sign;
};
std::vector<RowOfConstraint> rows_of_constraints(std::span<const Constraint> constraints);

/// Kept with the function.
std::shared_ptr<const InteriorPlan> plan_interior(const Function& function, bool bounded);

}  // namespace superlin::detail
