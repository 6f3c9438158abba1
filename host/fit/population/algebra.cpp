#include "fit/population/algebra.hpp"

#include <Eigen/Eigenvalues>
#include <cmath>

namespace superlin::detail {

Eigen::MatrixXd Eigensystem::with(const Eigen::VectorXd& others) const {
  const Eigen::MatrixXd half = vectors * others.asDiagonal();
  return half.lazyProduct(vectors.transpose());
}

Eigensystem spectrum_of(const Eigen::MatrixXd& matrix) {
  const Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver(matrix);
  return {solver.eigenvalues(), solver.eigenvectors()};
}

ScaledInformation::ScaledInformation(const Eigen::MatrixXd& matrix,
                                     const std::vector<char>& is_free)
    : lengths(matrix.diagonal().cwiseAbs().cwiseSqrt()), units(lengths.size()) {
  for (Eigen::Index i = 0; i < lengths.size(); ++i) {
    if (!std::isnormal(lengths[i])) lengths[i] = 1;
    units[i] = is_free[i] != 0 ? 1 / lengths[i] : 0;
  }
  Eigen::MatrixXd scaled = units.asDiagonal() * matrix * units.asDiagonal();
  for (Eigen::Index i = 0; i < lengths.size(); ++i) {
    if (is_free[i] == 0) scaled(i, i) = 1;
  }
  spectrum = spectrum_of(scaled);
  spectrum.values = spectrum.values.cwiseAbs();
}

Eigen::MatrixXd ScaledInformation::matrix(double ridge) const {
  return lengths.asDiagonal() * spectrum.with(spectrum.values.array() + ridge) *
         lengths.asDiagonal();
}

Eigen::MatrixXd ScaledInformation::whitening() const {
  const Eigen::VectorXd factors = spectrum.values.unaryExpr(
      [](double value) { return value > kNull ? 1 / std::sqrt(value) : 0; });
  return factors.asDiagonal() * spectrum.vectors.transpose() * units.asDiagonal();
}

}  // namespace superlin::detail
