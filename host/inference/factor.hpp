// A fit's triangular factor R, with R^T R = J^T W J, and what is read from it.
#pragma once

#include "core/batch/errors.hpp"
#include "engine/dispatch/evaluator.hpp"
#include "solve/constraints/constraint_evaluator.hpp"

namespace superlin::detail {

using core::Role;

/// The free parameters are eliminated first, within the binding constraints, and the shared ones
/// are left to the last. One object serves a thread's fits in turn.
class Factor {
 public:
  struct Place {
    std::size_t fit;
    const double* x;
    bool is_converged;
  };

  explicit Factor(const Batch& batch, std::span<const std::size_t> shared = {});

  /// The program whose cells compute() reads for error bars.
  static std::shared_ptr<const Prepared> program_for_errors(const Batch& batch, bool is_shared);

  /// Sets `roles` from the bounds, and from what the data can see.
  void assign_roles(const Place& place, const Program& program, core::Strided<double> cells);
  /// By Cholesky where that resolves the fit, and otherwise orthogonally.
  void compute(const Place& place, const Program& program, core::Strided<double> cells,
               std::size_t points);
  void compute_orthogonally(const Place& place, double least_empty_mean = kLeastEmptyMean);
  /// From a packed triangle, as core::rotate_in() makes it.
  void compute_from(const Place& place, const double* triangle);

  /// To be set before each computation, which marks those that the data leave undetermined.
  std::vector<Role> roles;
  /// By constraint: whether it holds as an equality. At first, the equalities do.
  std::vector<std::uint8_t> is_binding;

  /// n x n by rows, of which `rank` columns are used: R's inverse, so that the covariance with the
  /// shared parameters held is inverse * inverse^T.
  std::vector<double> inverse;
  std::size_t rank = 0;
  /// A row for each parameter: how it moves with the shared ones to stay at the minimum, and how it
  /// must move only to keep the constraints.
  std::vector<double> slopes, forced_slopes;
  /// The rows of R that have entries for the shared parameters alone.
  std::vector<double> trailing;
  /// How many constraints took a degree of freedom.
  std::size_t equalities = 0;
  bool is_orthogonal = false;

 private:
  bool compute_by_cholesky(core::Strided<double> information);
  /// The gradients of the binding constraints, a row each.
  const std::vector<double>& binding_rows(const double* x);
  void list_columns();

  const Batch& batch_;
  std::size_t n_;
  std::span<const std::size_t> shared_;
  /// The free parameters, and then the shared ones.
  std::vector<std::size_t> columns_;
  std::vector<double> work_, rows_;
  std::optional<PointEvaluator> orthogonal_;
  double orthogonal_floor_ = 0;
  std::optional<ConstraintEvaluator> evaluator_;
  std::unique_ptr<Evaluator> constraints_;
};

}  // namespace superlin::detail
