#include "cpu/code/forms.hpp"

#include <Eigen/Core>
#include <algorithm>

#include "program/linear_forms.hpp"

namespace superlin::detail {

int outer_cells(const Program& program) {
  return program.forms->outer.frame.value() + program.forms->outer.outputs;
}

void run_with_forms(const Program& program, const TileEvaluator& outer,
                    const Evaluation& evaluation) {
  using Vector = Eigen::Map<Eigen::VectorXd>;
  const LinearForms& forms = *program.forms;
  const Frame &frame = program.frame, &wide = forms.outer.frame;
  const int n = frame.variables, count = wide.variables - n;
  // A column for each form.
  const Eigen::Map<const Eigen::MatrixXd> columns(forms.projection->matrix.data(), n, count);
  double *own = evaluation.frame, *cells = evaluation.slots;

  std::copy_n(own, n, cells);
  std::ranges::copy(forms.projection->offsets, cells + n);
  Vector(cells + n, count).noalias() += columns.transpose() * Vector(own, n);
  std::copy_n(own + n, frame.constants, cells + wide.variables);
  outer.run({cells, cells + outer_cells(program), nullptr, 0});
  std::copy(cells + wide.value(), cells + wide.gradient() + n, own + frame.value());
  Vector(own + frame.gradient(), n).noalias() +=
      columns * Vector(cells + wide.gradient() + n, count);
  if (forms.curvature == Curvature::none) return;

  // Each form's one entry comes after those of x.
  const Envelope& envelope = forms.outer.envelope;
  const Vector bends(cells + wide.hessian() + envelope.entries - count, count);
  const Eigen::MatrixXd weighted = columns * bends.asDiagonal();
  Eigen::MatrixXd product(n, n);
  product.triangularView<Eigen::Upper>() = weighted * columns.transpose();
  for (int i = 0; i < n; ++i) {
    double* row = own + frame.hessian() + program.envelope.offset[i];
    std::copy_n(&product(0, i), i + 1, row);
    for (int j = envelope.first[i]; j <= i; ++j)
      row[j] += cells[wide.hessian() + envelope.offset[i] + j];
  }
}

}  // namespace superlin::detail
