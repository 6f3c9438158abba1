#include "cpu/code/point_evaluator.hpp"

#include <algorithm>

#include "batch/load.hpp"
#include "cpu/called_model.hpp"
#include "cpu/code/long_fit.hpp"

namespace superlin::detail {

namespace {

Recipe in_double(Recipe recipe, Variant variant) {
  recipe.variant = variant;
  recipe.single = false;
  return recipe;
}

}  // namespace

PointEvaluator::PointEvaluator(const Batch& batch, Variant variant)
    : PointEvaluator(batch, in_double(batch.recipe, variant)) {}

PointEvaluator::PointEvaluator(const Batch& batch, const Recipe& recipe)
    : batch_(batch), prepared_(prepare(*batch.function, recipe)) {
  const Program& program = prepared_->program;
  evaluator_ = evaluator_for(*prepared_, scalar_kernels());
  cells_.resize(program.frame.value() + program.outputs);
  slots_.resize(evaluator_->slots());
  points_.resize(rows_in_a_lane(batch) * program.columns);
  if (batch.function->stages)
    staged_ = std::make_unique<StageRunner>(*batch.function->stages, *batch.observations.source,
                                            scalar_kernels());
}

const double* PointEvaluator::at(std::size_t row, std::span<const double> x, double mu) {
  const auto constants = std::ranges::copy(x, cells_.begin()).out;
  std::fill_n(constants, frame().constants, mu);
  std::copy_n(batch_.constants[row], batch_.function->constants, constants);
  if (is_long_fit(batch_, row)) {
    LongFit(batch_, prepared_, row).run({cells_.data(), 1});
    return cells_.data();
  }
  const std::size_t rows =
      batch_.spec.fit ? load_observations(batch_.observations, row, points_.data(), 1, false) : 0;
  if (batch_.function->model_callback) CalledModel(batch_).fill(row, x, points_.data(), rows);
  if (staged_) {
    staged_->load(0, batch_.observations.number(row));
    staged_->run(cells_.data(), 1);
    staged_->fill(points_.data(), rows, prepared_->program.columns);
  }
  evaluator_->run({cells_.data(), slots_.data(), points_.data(), rows});
  return cells_.data();
}

}  // namespace superlin::detail
