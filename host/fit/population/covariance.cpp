#include "fit/population/covariance.hpp"

#include <cmath>
#include <complex>

namespace superlin::detail {
namespace {

using Eigen::Index;

/// Correlations are taken as this much smaller, so that the root keeps its derivative at 1.
constexpr double kInsideEdge = 1 - 1e-7;
constexpr double kComplexStep = 1e-30;

Index correlation_number(const RandomEffects& effects, Index i, Index j) {
  return static_cast<Index>(effects.correlations[i * (i - 1) / 2 + j]);
}

/// Cholesky's factor of the correlations and, by a complex step, its derivative by value `by`.
std::pair<EffectMatrix, EffectMatrix> correlation_root(const RandomEffects& effects,
                                                       Correlations kind,
                                                       const Eigen::VectorXd& values, Index by) {
  using Complex = std::complex<double>;
  const Index count = std::ssize(effects.means);
  std::array<std::array<Complex, core::kMostEffects>, core::kMostEffects> root{};
  std::pair<EffectMatrix, EffectMatrix> found(EffectMatrix::Zero(count, count),
                                              EffectMatrix::Zero(count, count));
  for (Index i = 0; i < count; ++i) {
    Complex rest = 1;
    for (Index j = 0; j < i && std::cmp_less(i, effects.correlated); ++j) {
      const Index number = correlation_number(effects, i, j);
      Complex entry = kInsideEdge * Complex(values[number], number == by ? kComplexStep : 0);
      for (Index k = 0; k < j && kind == Correlations::plain; ++k) entry -= root[i][k] * root[j][k];
      root[i][j] = kind == Correlations::plain ? entry / root[j][j] : entry * std::sqrt(rest);
      rest -= root[i][j] * root[i][j];
      if (!(rest.real() > 0)) rest = std::nan("");
    }
    root[i][i] = std::sqrt(rest);
    for (Index j = 0; j <= i; ++j)
      found.first(i, j) = root[i][j].real(), found.second(i, j) = root[i][j].imag() / kComplexStep;
  }
  return found;
}

}  // namespace

EffectCovariance::EffectCovariance(const RandomEffects& effects, Correlations kind,
                                   const Eigen::VectorXd& values) {
  const EffectMatrix unit = correlation_root(effects, kind, values, -1).first;
  EffectVector sds(unit.rows());
  for (Index i = 0; i < unit.rows(); ++i) {
    auto& [number, slope] =
        slopes.emplace_back(effects.sds[i], EffectMatrix::Zero(unit.rows(), unit.rows()));
    sds[i] = values[number];
    slope.row(i) = unit.row(i);
  }
  root = sds.asDiagonal() * unit;
  for (const std::size_t number : effects.correlations)
    slopes.emplace_back(
        number, sds.asDiagonal() *
                    correlation_root(effects, kind, values, static_cast<Index>(number)).second);
}

Eigen::MatrixXd to_plain_correlations(const RandomEffects& effects, Eigen::VectorXd& values) {
  const Eigen::VectorXd partial = values;
  Eigen::MatrixXd jacobian = Eigen::MatrixXd::Identity(values.size(), values.size());
  for (const std::size_t number : effects.correlations) {
    const auto by = static_cast<Index>(number);
    const auto [root, slope] = correlation_root(effects, Correlations::partial, partial, by);
    // Those with the first effect are given nothing, and stay as they are.
    for (Index i = 2; std::cmp_less(i, effects.correlated); ++i) {
      for (Index j = 1; j < i; ++j) {
        const Index own = correlation_number(effects, i, j);
        values[own] = root.row(i).dot(root.row(j));
        jacobian(own, by) = slope.row(i).dot(root.row(j)) + root.row(i).dot(slope.row(j));
      }
    }
  }
  return jacobian;
}

void to_partial_correlations(const RandomEffects& effects, Eigen::VectorXd& values) {
  const EffectMatrix root = correlation_root(effects, Correlations::plain, values, -1).first;
  for (Index i = 2; std::cmp_less(i, effects.correlated); ++i) {
    for (Index j = 1; j < i; ++j)
      values[correlation_number(effects, i, j)] =
          root(i, j) / root.row(i).tail(root.cols() - j).norm();
  }
}

}  // namespace superlin::detail
