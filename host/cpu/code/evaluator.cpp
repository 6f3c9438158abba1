#include "cpu/code/evaluator.hpp"

#include <algorithm>

#include "cpu/code/forms.hpp"
#include "cpu/code/lower.hpp"
#include "program/linear_forms.hpp"

namespace superlin::detail {

namespace {

/// The orthogonal variant runs a point at a time, and must add its penalty only once.
bool has_penalty_apart(const Program& program) {
  return program.variant == Variant::orthogonal && program.loops.size() > 1;
}

Program loops_of(Program program, bool over_points) {
  if (has_penalty_apart(program))
    std::erase_if(program.loops, [&](const Loop& loop) { return (loop.rows == 0) != over_points; });
  return program;
}

}  // namespace

TileEvaluator::TileEvaluator(const Program& program, const Kernels& kernels, bool allow_native)
    : kernels_(kernels),
      program_(loops_of(program, true)),
      outer_(program.forms ? std::make_unique<TileEvaluator>(program.forms->outer, kernels, false)
                           : nullptr) {
  if (allow_native && can_compile_native(kernels)) {
    program_ = expand_exponentials(std::move(program_), kernels.is_single);
    native_ = compile_native(program_, kernels);
    if (!native_) program_ = loops_of(program, true);
  }
  for (const Loop& loop : program_.loops) {
    if (native_) break;
    interpreted_slots_ =
        std::max(interpreted_slots_, kStrip * interpreted_.emplace_back(program_, loop).slots());
  }
  if (has_penalty_apart(program))
    penalty_ = std::make_unique<TileEvaluator>(loops_of(program, false), kernels, allow_native);
}

int TileEvaluator::slots() const {
  if (outer_) return outer_cells(program_) + outer_->slots();
  return std::max(native_ ? native_->slots() : interpreted_slots_,
                  penalty_ ? penalty_->slots() : 0);
}

void TileEvaluator::run(const Evaluation& evaluation) const {
  if (outer_) return run_with_forms(program_, *outer_, evaluation);

  const std::size_t width = kernels_.stride();
  std::fill_n(evaluation.frame + program_.frame.value() * width, program_.outputs * width, 0);
  if (program_.variant != Variant::orthogonal) {
    add(evaluation);
    return;
  }
  const int n = program_.frame.variables,
            further = program_.frame.gradient() - n * program_.further_rows;
  double* row = evaluation.frame + program_.frame.extra() * width;
  for (std::size_t point = 0; point < evaluation.rows; ++point) {
    add({evaluation.frame, evaluation.slots, evaluation.points + point * program_.columns * width,
         1});
    kernels_.rotate(n, row, row + n * width);
    for (int cell = further; cell < program_.frame.gradient(); cell += n)
      kernels_.rotate(n, evaluation.frame + cell * width, row + n * width);
  }
  if (!penalty_) return;
  penalty_->add(evaluation);
  for (int cell = program_.frame.penalty_rows(); cell < further; cell += n)
    kernels_.rotate(n, evaluation.frame + cell * width, row + n * width);
}

void TileEvaluator::add(const Evaluation& evaluation) const {
  if (native_) {
    native_->run(evaluation);
    return;
  }
  for (const InterpretedLoop& loop : interpreted_) kernels_.interpret(loop.view(), evaluation);
}

std::shared_ptr<const TileEvaluator> evaluator_for(const Prepared& prepared,
                                                   const Kernels& kernels) {
  return prepared.compiled.get<TileEvaluator>(
      std::string(kernels.name) + (kernels.is_single ? 'f' : 'd') + std::to_string(kernels.width),
      [&] { return std::make_shared<TileEvaluator>(prepared.program, kernels, true); });
}

}  // namespace superlin::detail
