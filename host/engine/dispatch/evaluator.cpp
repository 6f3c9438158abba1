#include "engine/dispatch/evaluator.hpp"

namespace superlin::detail {
namespace {

Recipe recipe_in_double(Recipe recipe, Variant variant) {
  recipe.variant = variant;
  recipe.single = false;
  return recipe;
}

}  // namespace

PointEvaluator::PointEvaluator(const Batch& batch, Variant variant)
    : PointEvaluator(batch, recipe_in_double(batch.recipe, variant)) {}

PointEvaluator::PointEvaluator(const Batch& batch, const Recipe& recipe)
    : constants_(batch.function->constants),
      prepared_(prepare(*batch.function, recipe)),
      engine_(open_scalar_program(batch, prepared_)) {}

const double* PointEvaluator::at(std::size_t row, std::span<const double> x, double mu) {
  engine_->load(0, row);
  double* cells = engine_->frames();
  double* constants = std::ranges::copy(x, cells).out;
  for (std::size_t k = constants_; std::cmp_less(k, frame().constants); ++k) constants[k] = mu;
  engine_->run();
  return cells;
}

}  // namespace superlin::detail
