#include "cpu/evaluator.hpp"

#include <algorithm>

#include "cpu/lower.hpp"

namespace superlin::detail {

Evaluator::Evaluator(const Program& program, const Kernels& kernels, bool allow_native)
    : kernels_(kernels),
      program_(kernels.code == VectorCode::none ? program : expand_exponentials(program)),
      native_(allow_native ? compile_native(program_, kernels) : nullptr) {}

void Evaluator::run(const Evaluation& evaluation) const {
  const std::size_t width = kernels_.width;
  std::fill_n(evaluation.frame + program_.frame.value() * width, program_.outputs * width, 0);
  if (native_) {
    native_->run(evaluation);
    return;
  }
  for (const Loop& loop : program_.loops) {
    kernels_.interpret({loop.prologue.data(), loop.prologue.size(), loop.body.data(),
                        loop.body.size(), loop.cells.data(), loop.constants.data(), loop.rows,
                        loop.cells_per_row, loop.constants_per_row, program_.columns},
                       evaluation);
  }
}

}  // namespace superlin::detail
