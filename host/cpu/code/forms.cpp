#include "cpu/code/forms.hpp"

#include <algorithm>
#include <vector>

#include "cpu/select.hpp"
#include "program/linear_forms.hpp"

namespace superlin::detail {

int outer_cells(const Program& program) {
  return program.forms->outer.frame.value() + program.forms->outer.outputs;
}

void run_with_forms(const Program& program, const TileEvaluator& outer,
                    const Evaluation& evaluation) {
  const Kernels& kernels = lane_kernels();
  const LinearForms& forms = *program.forms;
  const Frame &frame = program.frame, &wide = forms.outer.frame;
  const std::size_t n = frame.variables, count = wide.variables - n,
                    stride = forms.projection->stride;
  const MatrixRows matrix{forms.projection->matrix->data(), count, n, stride};
  double *own = evaluation.frame, *cells = evaluation.slots;

  std::copy_n(own, n, cells);
  std::ranges::copy(forms.projection->offsets, cells + n);
  kernels.multiply(matrix, own, cells + n);
  std::copy_n(own + n, frame.constants, cells + wide.variables);
  outer.run({cells, cells + outer_cells(program), nullptr, 0});
  std::copy(cells + wide.value(), cells + wide.gradient(), own + frame.value());
  kernels.combine(matrix, cells + wide.gradient() + n, 1, own + frame.gradient());
  for (std::size_t i = 0; i < n; ++i) own[frame.gradient() + i] += cells[wide.gradient() + i];
  if (forms.curvature == Curvature::none) return;

  // Each form's one entry comes after those of x.
  const Envelope& envelope = forms.outer.envelope;
  const double* bends = cells + wide.hessian() + envelope.entries - count;
  std::vector<double> weights(MatrixRows::kSets * count), sums(MatrixRows::kSets * stride);
  for (std::size_t first = 0; first < n; first += MatrixRows::kSets) {
    const std::size_t end = std::min(first + MatrixRows::kSets, n);
    for (std::size_t form = 0; form < count; ++form) {
      for (std::size_t i = first; i < end; ++i)
        weights[(i - first) * count + form] = bends[form] * matrix.numbers[form * stride + i];
    }
    // Whole vectors past the diagonal are quicker than single numbers up to it.
    const std::size_t length =
        std::min<std::size_t>((end + kMostLanes - 1) / kMostLanes * kMostLanes, n);
    kernels.combine({matrix.numbers, count, length, stride}, weights.data(),
                    static_cast<int>(end - first), sums.data());
    for (std::size_t i = first; i < end; ++i) {
      double* row = own + frame.hessian() + program.envelope.offset[i];
      std::copy_n(&sums[(i - first) * stride], i + 1, row);
      for (std::size_t j = envelope.first[i]; j <= i; ++j)
        row[j] += cells[wide.hessian() + envelope.offset[i] + j];
    }
  }
}

}  // namespace superlin::detail
