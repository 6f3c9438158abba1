// A batch's problems and their results, as both engines read and write them.
#pragma once

#include "core/batch/rows.hpp"
#include "core/interior/spec.hpp"

namespace superlin::core::interior {

struct Problems {
  /// Each problem's row of the bounds and the constants. Where this is null, problem k has row k.
  const Size* rows = nullptr;
  /// Bounds are by group.
  Rows lower, upper, constants;
  /// By problem. Only Opening::active_set reads the multipliers.
  Rows starts, start_multipliers;

  // The results, a row for each problem. Any of them may be null, but for the first.
  /// kResultCells numbers.
  double* results = nullptr;
  double *x = nullptr, *multipliers = nullptr;
  /// L, by group.
  double* lengths = nullptr;
  /// By constant; and by reported variable, then by constant.
  double *value_slopes = nullptr, *x_slopes = nullptr;
};

template <class Array>
SUPERLIN_RULE void load_problem(const Shape& shape, const Layout& at, Opening opening,
                                const Problems& problems, Size k, Array cells) {
  const Size row = problems.rows == nullptr ? k : problems.rows[k];
  const auto put = [&](int first, const double* from, int count) {
    for (int i = 0; i < count; ++i) cells[first + i] = from[i];
  };
  cells[at.fresh] = 1;
  put(at.start, problems.starts[k], shape.n);
  put(at.lower, problems.lower[row], shape.bounded_groups);
  put(at.upper, problems.upper[row], shape.bounded_groups);
  put(at.frame + lay_out_frame(shape).constants, problems.constants[row], shape.constants);
  if (opening == Opening::active_set) put(at.y, problems.start_multipliers[k], shape.m);
}

template <class Array>
SUPERLIN_RULE void store_result(const Shape& shape, const Layout& at, const Problems& problems,
                                Size k, Array cells) {
  const auto get = [&](double* to, int first, int count) {
    for (int i = 0; i < count && to != nullptr; ++i) to[k * count + i] = cells[first + i];
  };
  get(problems.results, at.result, kResultCells);
  get(problems.x, at.x, shape.n);
  get(problems.multipliers, at.saved_y, shape.m);
  get(problems.lengths, at.length, shape.groups);
  for (int c = 0; c < shape.constants && problems.x_slopes != nullptr; ++c) {
    const int first = at.derivatives + by_constant(shape, c);
    problems.value_slopes[k * shape.constants + c] = cells[first];
    for (int i = 0; i < shape.reported; ++i)
      problems.x_slopes[(k * shape.reported + i) * shape.constants + c] = cells[first + 1 + i];
  }
}

}  // namespace superlin::core::interior
