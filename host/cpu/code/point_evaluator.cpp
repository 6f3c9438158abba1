#include "cpu/code/point_evaluator.hpp"

#include <algorithm>

#include "batch/load.hpp"

namespace superlin::detail {

PointEvaluator::PointEvaluator(const Job& job, Form form) : job_(job) {
  Recipe recipe = job.recipe;
  recipe.form = form;
  prepared_ = job.function->prepare(recipe);
  const Program& program = prepared_->program;
  evaluator_ = prepared_->artefact<Evaluator>(single_kernels().name, [&] {
    return std::make_shared<Evaluator>(program, single_kernels(), true);
  });
  cells_.resize(program.frame.value() + program.outputs);
  slots_.resize(evaluator_->slots());
  points_.resize(job.most_points * program.columns);
}

const Real* PointEvaluator::at(std::size_t row, std::span<const Real> x, Real mu) {
  const auto constants = std::ranges::copy(x, cells_.begin()).out;
  std::fill_n(constants, frame().constants, mu);
  std::copy_n(job_.constants[row], job_.function->constants, constants);
  const std::size_t rows =
      job_.plan.fit ? load_points(job_.points, row, points_.data(), 1, false) : 0;
  evaluator_->run({cells_.data(), slots_.data(), points_.data(), rows});
  return cells_.data();
}

}  // namespace superlin::detail
