#include "inference/curvature.hpp"

#include <Eigen/Cholesky>
#include <cmath>

#include "inference/errors.hpp"

namespace superlin::detail {

void difference_information(const FitRange& range, FitResult& result) {
  // In standard errors: long beside an integrator's noise, and short beside the cost's own bend.
  constexpr double kNudge = 0.05;
  using Square = Eigen::Map<Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>>;
  const std::size_t n = range.n();
  const auto size = static_cast<Eigen::Index>(n);
  Propagator propagator(result, n);
  std::vector<double> roots, changes(range.count * n * n), x(range.count * n);
  for (std::size_t k = 0; k < range.count; ++k)
    std::ranges::copy(propagator.root_of(k), std::back_inserter(roots));
  for (std::size_t j = 0; j < n; ++j) {
    for (const double nudge : {-kNudge, kNudge}) {
      for (std::size_t at = 0; at < x.size(); ++at)
        x[at] = result.parameters[at] + nudge * roots[at * n + j];
      range.evaluate(range.batch.prepared, x, [&](std::size_t k, auto cells, std::size_t) {
        const Frame& frame = range.batch.program().frame;
        for (std::size_t i = 0; i < n; ++i)
          changes[(k * n + i) * n + j] +=
              cells[frame.gradient() + i] / (2 * nudge) + 0 * cells[frame.value()];
      });
    }
  }
  ErrorStore errors(result, columns_of(result), n);
  std::vector<Role> roles(n);
  for (std::size_t k = 0; k < range.count; ++k) {
    if (result.status[k] != Status::converged || result.kink[k] != 0) continue;
    if (!range.batch.function->is_opaque() && std::isnan(result.covariance_root[k * n * n]))
      continue;
    Square root(&roots[k * n * n], size, size);
    const Eigen::MatrixXd product =
        root.transpose().lazyProduct(Square(&changes[k * n * n], size, size));
    Eigen::MatrixXd hessian = (product + product.transpose()) / 2;
    for (Eigen::Index j = 0; j < size; ++j) hessian(j, j) += root.col(j).isZero(0) ? 1 : 0;
    const Eigen::LLT<Eigen::MatrixXd> cholesky(hessian);
    if (!hessian.allFinite() || cholesky.info() != Eigen::Success) continue;
    for (Eigen::Index i = 0; i < size; ++i) {
      root.row(i) = cholesky.matrixL().solve(Eigen::VectorXd(root.row(i).transpose())).transpose();
      roles[i] = range.is_fixed(k, i) ? Role::fixed : Role::free;
    }
    errors.store(k, {&roots[k * n * n], n * n}, roles.data(), 1, true);
  }
}

}  // namespace superlin::detail
