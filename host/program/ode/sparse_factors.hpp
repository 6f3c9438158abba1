// The LU factors of a sparse matrix of expressions.
#pragma once

#include <map>
#include <vector>

#include "superlin/expr.hpp"

namespace superlin::detail {

/// By row, the entries that are not zero.
using SparseMatrix = std::vector<std::map<std::size_t, Expr>>;

/// The graph keeps 0 * x, which this does not.
Expr sparse_product(const Expr& a, const Expr& b);

/// The pivots are the diagonal's, in Markowitz's order, which keeps the fill small. That suits the
/// I - gamma h J of a stiff step: a poor pivot shows as an error, and shortens the step.
class SparseFactors {
 public:
  explicit SparseFactors(SparseMatrix matrix);
  [[nodiscard]] std::vector<Expr> solve(std::vector<Expr> x) const;

 private:
  std::vector<std::size_t> order_;
  /// `upper_` is without its diagonal.
  SparseMatrix lower_, upper_;
  std::vector<Expr> inverse_pivots_;
};

}  // namespace superlin::detail
