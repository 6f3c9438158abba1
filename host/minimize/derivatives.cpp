// Objective::derivatives, from the program that the iteration runs.
#include "base/machine.hpp"
#include "base/refuse.hpp"
#include "engine/dispatch/evaluator.hpp"
#include "superlin/objective.hpp"

namespace superlin {

Derivatives Objective::derivatives(const Numbers& x, const Numbers& constants) const {
  using namespace detail;
  const std::size_t n = variables().size();
  if (x.view().size() != n) refuse("x has {} numbers, for {} variables", x.view().size(), n);
  if (constants.view().size() != function_->constants)
    refuse("constants has {} numbers, not {}", constants.view().size(), function_->constants);
  require_memory(8.0 * static_cast<double>(n) * static_cast<double>(n), "the Hessian");
  superlin::Derivatives found{std::vector<double>(n), std::vector<double>(n * n)};
  if (const auto& callback = function_->callback) {
    if (!callback->hessian) refuse("the callback has no Hessian");
    callback->evaluate(x.view(), found.gradient);
    callback->hessian(x.view(), found.hessian);
    return found;
  }
  Batch batch;
  batch.function = function_.get();
  batch.constants = {constants.view().data(), 0};
  batch.spec.n = static_cast<int>(n);
  batch.prepared = prepare(*function_, batch.recipe);
  PointEvaluator evaluator(batch, Variant::plain);
  const double* cells = evaluator.at(0, x.view());
  const Envelope& envelope = batch.program().envelope;
  for (std::size_t i = 0; i < n; ++i) {
    found.gradient[i] = cells[evaluator.frame().gradient() + i];
    const double* row = cells + evaluator.frame().hessian() + envelope.offset[i];
    for (std::size_t j = envelope.first[i]; j <= i; ++j)
      found.hessian[i * n + j] = found.hessian[j * n + i] = row[j];
  }
  return found;
}

}  // namespace superlin
