#include "cpu/code/point_evaluator.hpp"

#include <algorithm>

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
  cells_.resize(program.frame.value() + program.outputs);
  data_ = std::make_unique<LaneData>(batch, *prepared_, scalar_kernels(), rows_in_a_lane(batch));
}

const double* PointEvaluator::at(std::size_t row, std::span<const double> x, double mu) {
  const auto constants = std::ranges::copy(x, cells_.begin()).out;
  std::fill_n(constants, frame().constants, mu);
  std::copy_n(batch_.constants[row], batch_.function->constants, constants);
  if (is_long_fit(batch_, row)) {
    LongFit(batch_, prepared_, row).run({cells_.data(), 1});
    return cells_.data();
  }
  data_->load(0, row);
  data_->run(cells_.data(), 1);
  return cells_.data();
}

}  // namespace superlin::detail
