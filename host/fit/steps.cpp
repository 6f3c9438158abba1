#include "fit/steps.hpp"

#include <algorithm>

#include "base/refuse.hpp"
#include "fit/constrained.hpp"
#include "fit/collector.hpp"
#include "fit/guess/guess.hpp"
#include "fit/statistics/statistics.hpp"

namespace superlin::detail {
namespace {

std::vector<std::size_t> shared_parameters(const Function& model, const FitOptions& options) {
  std::vector<std::size_t> found;
  for (const std::string& name : options.shared) {
    const std::size_t i = model.index_of(name, "shared");
    if (std::ranges::count(found, i) == 0) found.push_back(i);
  }
  return found;
}

/// Data that lie on a GPU stay there, and a callback shows no structure.
bool is_guessed(const Batch& batch) {
  return batch.samples() && !batch.starts.asked_for_samples && batch.mirrors.device() < 0 &&
         !batch.function->model_callback && !batch.spec.exact;
}

FitResult solve_apart(const Stage& stage, const SolveFits& solve) {
  if (!is_guessed(stage.batch)) return solve(stage.batch, stage.first, stage.first + stage.count);
  Guesses guesses = guess_starts(stage);
  guesses.x.insert(guesses.x.begin(), stage.first * stage.n(), 0);
  guesses.x.resize(stage.batch.problems / stage.batch.group() * stage.n());
  Batch started = stage.batch;
  started.problems /= started.group();
  started.starts.given = {guesses.x.data(), stage.n()};
  started.starts.sampling.count = 0;
  started.starts.group = 1;
  started.starts.any_complete = true;
  FitResult result = solve(started, stage.first, stage.first + stage.count);
  for (std::size_t k = 0; k < stage.count; ++k) {
    result.iterations[k] += guesses.iterations[k];
    if (k >= guesses.finished) result.status[k] = Status::cancelled;
  }
  return result;
}

/// With a start for every fit, nothing is gained by first solving them apart.
FitResult only_starts(const Stage& stage) {
  FitResult result = FitResults(stage.batch, stage.first, stage.first + stage.count, {}).take();
  for (std::size_t at = 0; at < result.parameters.size(); ++at)
    result.parameters[at] = stage.batch.starts.given_or_fixed(stage.first + at / stage.n(),
                                                              static_cast<int>(at % stage.n()));
  return result;
}

}  // namespace

bool needs_covariance(const Function& model, const FitOptions& options) {
  return !model.constraints.empty() || !options.shared.empty() ||
         options.intervals != Intervals::none || options.statistics || !options.derive.empty();
}

bool has_stages(const Batch& batch, const FitOptions& options) {
  return is_guessed(batch) || needs_covariance(*batch.function, options);
}

void check_stages(const Function& model, const FitOptions& options) {
  if (!(options.confidence > 0 && options.confidence < 1))
    refuse("confidence = {}: it must be between 0 and 1, as 0.95 is", options.confidence);
  if (!shared_parameters(model, options).empty() && !model.constraints.empty())
    refuse("shared parameters and constraints cannot be combined; bounds can");
  for (const Objective& quantity : options.derive) parameters_of(quantity, model);
  if (options.results_on_device && needs_covariance(model, options))
    refuse(
        "results on the device: constraints, shared parameters and statistics need them on the "
        "host");
}

FitResult run_stages(const Batch& batch, const FitOptions& options, const Context& context,
                     const SolveFits& solve) {
  const std::size_t fits = batch.problems / batch.group();
  const auto [first, end] =
      options.shared.empty() ? context.share(fits) : std::pair<std::size_t, std::size_t>(0, fits);
  if (!has_stages(batch, options)) return solve(batch, first, end);
  Waves waves(batch, options.solver, context);
  waves.total = std::max<std::size_t>(end - first, 1);
  const Stage stage{batch, options, waves, first, end - first};
  FitResult result =
      options.shared.empty() || batch.samples() ? solve_apart(stage, solve) : only_starts(stage);
  if (stage.count == 0) return result;
  if (!batch.function->constraints.empty()) constrain_fits(stage, result);
  std::optional<SharedFit> shared;
  if (!options.shared.empty()) {
    shared.emplace(stage, shared_parameters(*batch.function, options), result.parameters).solve();
    shared->report(result);
  }
  if (options.statistics) add_goodness(stage, result);
  if (!options.derive.empty()) add_derived(stage, result);
  if (options.intervals != Intervals::none)
    add_intervals(stage, shared ? &*shared : nullptr, result);
  if (waves.outcome.device == Device::cuda) result.device = Device::cuda;
  if (result.device_error.empty()) result.device_error = waves.outcome.device_error;
  if (options.solver.progress && !waves.is_cancelled)
    options.solver.progress(waves.total, waves.total);
  return result;
}

}  // namespace superlin::detail
