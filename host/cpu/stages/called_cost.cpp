#include "cpu/stages/called_cost.hpp"

#include "core/step/orthogonal.hpp"

namespace superlin::detail {

void add_called_cost(const CalledCost& cost, const Program& program, double* cells) {
  const Frame& frame = program.frame;
  const int n = frame.variables;
  std::vector<double> gradient(n), curvature(program.envelope.entries), row(n);
  const double value = cost.evaluate({cells, gradient.size()}, gradient, curvature);
  cells[frame.value()] += value;
  cells[frame.magnitude()] += 2 * value;
  for (int i = 0; i < n; ++i) cells[frame.gradient() + i] += gradient[i];
  double* matrix = cells + frame.hessian();
  if (!cost.first_columns.empty()) {
    for (const double entry : curvature) *matrix++ += entry;
    return;
  }
  for (int k = 0; k < n; ++k) {
    const double pivot = curvature[k * (k + 3) / 2];
    for (int i = k; i < n; ++i) {
      row[i] = i == k ? 1 : curvature[i * (i + 1) / 2 + k];
      for (int j = k; j <= i; ++j) matrix[i * (i + 1) / 2 + j] += pivot * row[i] * row[j];
    }
    if (program.variant == Variant::orthogonal)
      core::rotate_in<double>(n, pivot, row.data(), cells + frame.triangle());
  }
}

}  // namespace superlin::detail
