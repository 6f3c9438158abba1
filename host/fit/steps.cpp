#include "fit/steps.hpp"

#include <algorithm>

#include "base/refuse.hpp"
#include "fit/staged.hpp"
#include "fit/starts/many_starts.hpp"
#include "inference/draws/draws.hpp"
#include "inference/errors.hpp"
#include "inference/infer.hpp"
#include "inference/propagation.hpp"
#include "solve/guess/guess.hpp"

namespace superlin::detail {
namespace {

/// A fit that was cancelled has no estimates, but a long one should not lose its work.
void keep_best_point(const std::vector<double>& point, std::size_t n, FitResult& result) {
  for (std::size_t k = 0; k < point.size() / n; ++k) {
    if (result.status[k] == Status::cancelled)
      std::copy_n(&point[k * n], n, &result.parameters[k * n]);
  }
}

FitResult run_pipeline(const FitRange& range, Estimator& estimator) {
  const Function& model = *range.batch.function;
  FitResult result = estimator.solve();
  if (range.count == 0) return result;
  if (needs_covariance(model, range.options) || is_robust(range.options.loss))
    range.batch.mirrors.bring_all();
  if (needs_refining(range)) refine_integration(range, estimator, result);
  if (model.stages && estimator.joint() == nullptr) settle_on_corners(range, result);
  infer(range, estimator.joint(), result);
  keep_best_point(estimator.best_point, range.n(), result);
  return result;
}

}  // namespace

bool needs_covariance(const Function& model, const FitOptions& options) {
  return model.stages || model.response_names.size() > 1 || !model.constraints.empty() ||
         !options.shared.empty() || options.intervals != Intervals::none || options.statistics ||
         !options.derive.empty();
}

bool has_steps(const Batch& batch, const FitOptions& options) {
  return is_guessed(batch) || goes_by_many_starts(batch, options) ||
         needs_covariance(*batch.function, options);
}

void check_steps(const Function& model, const FitOptions& options) {
  if (!(options.confidence > 0 && options.confidence < 1))
    refuse("confidence = {}: it must be between 0 and 1, as 0.95 is", options.confidence);
  shared_parameters(model, options);
  if (is_drawn(options.intervals)) check_draws(model, options);
  for (const Objective& quantity : options.derive) parameters_of(quantity, model);
}

FitResult run_steps(const Batch& batch, const FitOptions& options, const Context& context,
                    const SolveFits& solve) {
  const std::size_t fits = batch.problems / batch.group();
  const auto [first, end] =
      options.shared.empty() ? context.share(fits) : std::pair<std::size_t, std::size_t>(0, fits);
  Runner runner(batch, options.solver, context);
  runner.total = std::max<std::size_t>(end - first, 1);
  const FitRange range{batch, options, runner, first, end - first};
  const auto estimator = options.shared.empty() ? estimate_apart(range, solve)
                                                : estimate_together(range, context.communicator);
  FitResult result = run_pipeline(range, *estimator);
  result.evaluations += runner.evaluations();
  Outcome outcome = Outcome::of(result, options.shared.empty() ? range.count : 0);
  outcome.add(runner.outcome);
  outcome.report(result);
  if (options.solver.progress && has_steps(batch, options) && !runner.is_cancelled)
    options.solver.progress(runner.total, runner.total);
  return result;
}

}  // namespace superlin::detail
