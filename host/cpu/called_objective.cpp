#include "cpu/called_objective.hpp"

#include <algorithm>
#include <cmath>

namespace superlin::detail {

void CalledObjective::add_hessian(
    const std::function<void(std::span<const double>, std::span<double>)>& hessian, double factor,
    double* cells) {
  const core::Spec& spec = batch_.spec;
  const std::size_t n = spec.n;
  hessian_.assign(n * n, 0);
  hessian({cells, n}, hessian_);
  double* matrix = cells + batch_.program().frame.hessian();
  for (int i = 0; i < spec.n; ++i) {
    for (int j = spec.first(i); j <= i; ++j)
      matrix[spec.offset(i) + j] += factor * (hessian_[i * n + j] + hessian_[j * n + i]) / 2;
  }
}

// The same term as passes/constraints/penalty.cpp writes into a graph.
void CalledObjective::add_penalty(std::size_t k, double* cells) {
  const core::Spec& spec = batch_.spec;
  const Frame& frame = batch_.program().frame;
  const ConstraintCallback& constraint = batch_.callback->constraints[k];
  const double shift = cells[spec.n + 2 * k], weight = cells[spec.n + 2 * k + 1];
  slopes_.assign(spec.n, 0);
  const double excess = constraint.evaluate({cells, slopes_.size()}, slopes_) + shift;
  if (is_slack(constraint.relation, excess)) return;
  cells[frame.value()] += weight * excess * excess / 2;
  cells[frame.magnitude()] += weight * excess * excess / 2;
  for (int i = 0; i < spec.n; ++i) {
    cells[frame.gradient() + i] += weight * excess * slopes_[i];
    for (int j = spec.first(i); j <= i && !spec.differences; ++j)
      cells[frame.hessian() + spec.offset(i) + j] += weight * slopes_[i] * slopes_[j];
  }
  if (!spec.differences && constraint.hessian)
    add_hessian(constraint.hessian, weight * excess, cells);
}

void CalledObjective::evaluate(double* cells) {
  const Program& program = batch_.program();
  const Frame& frame = program.frame;
  const std::size_t n = batch_.spec.n;
  std::fill_n(cells + frame.value(), program.outputs, 0);
  cells[frame.value()] = batch_.callback->evaluate({cells, n}, {cells + frame.gradient(), n});
  cells[frame.magnitude()] = std::abs(cells[frame.value()]);
  if (!batch_.spec.differences) add_hessian(batch_.callback->hessian, 1, cells);
  const std::size_t constants = batch_.function->constants;
  for (std::size_t k = 0; k < constants / 2; ++k) add_penalty(k, cells);
  if (constants > 0) cells[frame.magnitude()] += cells[n + constants - 1];
}

}  // namespace superlin::detail
