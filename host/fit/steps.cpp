#include "fit/steps.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/refuse.hpp"
#include "fit/collector.hpp"
#include "fit/constrained.hpp"
#include "fit/shared/search.hpp"
#include "fit/staged.hpp"
#include "inference/draws/draws.hpp"
#include "inference/infer.hpp"
#include "inference/propagation.hpp"
#include "solve/guess/guess.hpp"

namespace superlin::detail {
namespace {

FitResult solve_apart(const FitRange& range, const SolveFits& solve) {
  if (!is_guessed(range.batch)) return solve(range.batch, range.first, range.first + range.count);
  std::vector<std::size_t> fits(range.count);
  std::iota(fits.begin(), fits.end(), range.first);
  SubBatch guesses = guess_starts(range.runner, std::move(fits));
  guesses.x.insert(guesses.x.begin(), range.first * range.n(), 0);
  guesses.x.resize(range.batch.problems / range.batch.group() * range.n());
  Batch started = range.batch;
  started.problems /= started.group();
  started.starts.given = {guesses.x.data(), range.n()};
  started.starts.sampling.count = 0;
  started.starts.group = 1;
  started.starts.any_complete = true;
  FitResult result = solve(started, range.first, range.first + range.count);
  for (std::size_t k = 0; k < range.count; ++k) {
    result.iterations[k] += guesses.iterations[k];
    if (guesses.status[k] == Status::cancelled) result.status[k] = Status::cancelled;
  }
  return result;
}

FitResult fit_apart(const FitRange& range, const SolveFits& solve) {
  FitResult result = solve_apart(range, solve);
  if (range.count == 0) return result;
  if (needs_covariance(*range.batch.function, range.options) || is_robust(range.options.loss))
    range.batch.mirrors.bring_all();
  if (!range.batch.function->constraints.empty()) constrain_fits(range, result);
  if (needs_refining(range)) refine_integration(range, result);
  if (range.batch.function->stages) settle_on_corners(range, result);
  infer(range, nullptr, result);
  return result;
}

FitResult fit_together(const FitRange& range, Communicator* communicator) {
  range.batch.mirrors.bring_all();
  range.runner.divide_among(communicator);
  Sharing sharing(range.batch, range.runner,
                  shared_parameters(*range.batch.function, range.options));
  SharedOutcome outcome = solve_shared(sharing);
  SharedFit& joint = outcome.fit;
  const auto report = [&] {
    FitResult found = FitCollector(range.batch, 0, range.count, {}).take();
    joint.report(range, found);
    found.hits.clear();
    found.start_costs = outcome.start_costs;
    if (found.global) found.global->hits = outcome.hits;
    return found;
  };
  FitResult result = needs_refining(range) ? refine_integration(range, joint, report) : report();
  infer(range, &joint, result);
  return result;
}

}  // namespace

bool needs_covariance(const Function& model, const FitOptions& options) {
  return model.stages || model.response_names.size() > 1 || !model.constraints.empty() ||
         !options.shared.empty() || options.intervals != Intervals::none || options.statistics ||
         !options.derive.empty();
}

bool has_steps(const Batch& batch, const FitOptions& options) {
  return is_guessed(batch) || needs_covariance(*batch.function, options);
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
  FitResult result =
      options.shared.empty() ? fit_apart(range, solve) : fit_together(range, context.communicator);
  result.evaluations += runner.evaluations();
  if (runner.outcome.device == Device::cuda) result.device = Device::cuda;
  if (result.device_error.empty()) result.device_error = runner.outcome.device_error;
  if (options.solver.progress && has_steps(batch, options) && !runner.is_cancelled)
    options.solver.progress(runner.total, runner.total);
  return result;
}

}  // namespace superlin::detail
