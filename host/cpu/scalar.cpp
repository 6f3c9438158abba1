// One problem at a time, with Eigen where its matrices are large and dense.
#include <Eigen/Cholesky>

#include "cpu/binding.hpp"
#include "cpu/math/libm.hpp"

namespace superlin::detail {
namespace {

struct EigenAlgebra {
  static bool damped(const core::Problem<core::Spec, double>& p, double depth) {
    const core::Spec& spec = p.spec;
    const Eigen::Index n = spec.n;
    if (n < 32 || 8 * Eigen::Index{spec.entries} < n * n) return core::OwnAlgebra::damped(p, depth);
    const double* shift = p.shift();
    double* z = p.step();
    Eigen::MatrixX<double> matrix(n, n);
    for (int j = 0; j < n; ++j) {
      for (int i = j; i < n; ++i) matrix(i, j) = core::hessian_entry(p, i, j);
      matrix(j, j) += shift[j];
    }
    const Eigen::LLT<Eigen::Ref<Eigen::MatrixX<double>>> cholesky(matrix);
    if (cholesky.info() != Eigen::Success) return false;
    p.state.step.damped_share = 0;
    for (int i = 0; i < n; ++i)
      p.state.step.damped_share =
          std::max(p.state.step.damped_share, shift[i] / (matrix(i, i) * matrix(i, i)));
    core::recur_with_solves(
        spec.n, depth, p.rhs(), z, p.spare(), [&](int i) { return shift[i] * z[i]; },
        [&](double* b) {
          Eigen::Map<Eigen::VectorX<double>> vector(b, n);
          cholesky.solveInPlace(vector);
        });
    return true;
  }

  template <class V, class Team>
  static void square(int n, double* a, double* out) {
    const Eigen::Map<const Eigen::MatrixX<double>> matrix(a, n, n);
    Eigen::Map<Eigen::MatrixX<double>>(out, n, n).noalias() = matrix * matrix;
  }
};

constexpr Kernels kKernels =
    make_kernels<double, Libm<double>, Copies::one, EigenAlgebra>("scalar", VectorCode::none);

}  // namespace

const Kernels& scalar_kernels() { return kKernels; }

}  // namespace superlin::detail
