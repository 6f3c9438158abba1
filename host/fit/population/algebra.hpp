// Eigenvalues of the small symmetric matrices that a population has.
#pragma once

#include <Eigen/Core>

namespace superlin::detail {

struct Eigensystem {
  /// They rise.
  Eigen::VectorXd values;
  Eigen::MatrixXd vectors;

  /// The matrix with other eigenvalues.
  [[nodiscard]] Eigen::MatrixXd with(const Eigen::VectorXd& others) const;
};
/// It reads the lower triangle.
Eigensystem spectrum_of(const Eigen::MatrixXd& matrix);

/// An information matrix in the units that give it a diagonal of ones, among the parameters that
/// are free. A negative eigenvalue, which a logpdf's Hessian can bring, counts by its size.
struct ScaledInformation {
  /// An eigenvalue below this is rounding.
  static constexpr double kNull = 1e-10;

  ScaledInformation(const Eigen::MatrixXd& matrix, const std::vector<char>& is_free);

  /// Back in the parameters' units, with `ridge` added to each eigenvalue.
  [[nodiscard]] Eigen::MatrixXd matrix(double ridge) const;
  /// Rows that take a gradient to its Newton step in standard errors. A null direction's is 0.
  [[nodiscard]] Eigen::MatrixXd whitening() const;

  /// The roots of the diagonal, and their inverses. Those are 0 for a parameter that is not free.
  Eigen::VectorXd lengths, units;
  Eigensystem spectrum;
};

}  // namespace superlin::detail
