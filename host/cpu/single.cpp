// One problem at a time, with Eigen where its matrices are large and dense.
#include <Eigen/Cholesky>

#include "cpu/code/libm.hpp"
#include "cpu/phases.hpp"

namespace superlin::detail {
namespace {

struct EigenAlgebra {
  static bool damped(const rules::Problem<Real>& p, Real depth) {
    const rules::Plan& plan = p.plan;
    const Eigen::Index n = plan.n;
    if (n < 32 || 8 * Eigen::Index{plan.entries} < n * n)
      return rules::OwnAlgebra::damped(p, depth);
    const Real* shift = p.at(plan.shift);
    Real* z = p.at(plan.step);
    Eigen::MatrixX<Real> matrix(n, n);
    for (int j = 0; j < n; ++j) {
      for (int i = j; i < n; ++i) matrix(i, j) = rules::hessian_entry(p, i, j);
      matrix(j, j) += shift[j];
    }
    const Eigen::LLT<Eigen::Ref<Eigen::MatrixX<Real>>> cholesky(matrix);
    if (cholesky.info() != Eigen::Success) return false;
    p[rules::kDampedShare] = 0;
    for (int i = 0; i < n; ++i)
      p[rules::kDampedShare] =
          std::max(p[rules::kDampedShare], shift[i] / (matrix(i, i) * matrix(i, i)));
    rules::recur_with_solves(
        plan.n, depth, p.at(plan.rhs), z, p.at(plan.spare), [&](int i) { return shift[i] * z[i]; },
        [&](Real* b) {
          Eigen::Map<Eigen::VectorX<Real>> vector(b, n);
          cholesky.solveInPlace(vector);
        });
    return true;
  }

  template <class V>
  static void square(int n, Real* a, Real* out) {
    const Eigen::Map<const Eigen::MatrixX<Real>> matrix(a, n, n);
    Eigen::Map<Eigen::MatrixX<Real>>(out, n, n).noalias() = matrix * matrix;
  }
};

constexpr Kernels kKernels =
    make_kernels<Real, Libm<Real>, EigenAlgebra>("single", VectorCode::none);

}  // namespace

const Kernels& single_kernels() { return kKernels; }

}  // namespace superlin::detail
