#include "inference/draws/bootstrap.hpp"

#include <cmath>

#include "engine/dispatch/plan.hpp"
#include "inference/draws/replicates.hpp"
#include "solve/constraints/constrained.hpp"

namespace superlin::detail {
namespace {

/// Replicates are made for a sub-batch at a time, of about so many numbers.
constexpr std::size_t kNumbersInASubBatch = 1 << 20;
/// Refits whose middle nine tenths span fewer standard errors have missed a source of noise. A
/// normal distribution's span 3.3, and half of that where a bound holds the estimate.
constexpr double kLeastSpan = 0.8;

void refit_alone(const FitRange& range, std::size_t k, std::span<const double> estimate,
                 Replicator& replicator, Batch& batch, Sample& sample) {
  const std::size_t n = range.n(), wanted = range.options.draws, fit = range.first + k;
  const std::size_t at_once = std::clamp<std::size_t>(
      kNumbersInASubBatch / replicator.numbers_each(), kMostLanes, wanted + kMostLanes);
  const std::vector<std::size_t> numbers(at_once, fit);
  batch.lower = batch.starts.box.lower = {range.batch.lower[fit]};
  batch.upper = batch.starts.box.upper = {range.batch.upper[fit]};
  batch.observations.numbers = numbers.data();
  for (std::size_t done = 0; done < wanted && range.runner.go_on(); done += at_once) {
    SubBatch sub_batch;
    while (sub_batch.size() < std::min(at_once, wanted - done))
      sub_batch.add(sub_batch.size(), estimate);
    replicator.draw(sub_batch.size(), batch.observations);
    batch.most_observations = batch.observations.per_fit;
    Runner runner(batch, range.runner);
    solve_constrained(runner, sub_batch);
    for (std::size_t at = 0; at < sub_batch.size(); ++at) {
      if (sub_batch.converged(at))
        std::copy_n(&sub_batch.x[at * n], n, std::back_inserter(sample.rows));
    }
  }
}

bool has_spread(const Sample& sample, const double* errors) {
  for (std::size_t i = 0; i < sample.width; ++i) {
    std::vector<double> draws = sample.column(i);
    if (quantile_of(draws, 0.95) - quantile_of(draws, 0.05) < kLeastSpan * errors[i]) return false;
  }
  return true;
}

}  // namespace

std::vector<Sample> bootstrap(const FitRange& range, std::span<const std::size_t> fits,
                              const JointFit* joint, const Spreads& spreads,
                              const FitResult& result) {
  const std::size_t n = range.n(), wanted = range.options.draws;
  Replicator replicator(range, fits, spreads, result);
  const auto model = replicator.model();
  Batch batch = range.batch;
  batch.mirrors = {};
  plan_batch(*model, range.runner.solver(), batch.recipe, batch.spec.bounded, batch);
  std::vector<Sample> samples(fits.size(), {.width = n});
  if (joint == nullptr)
    refit_alone(range, fits[0], {&result.parameters[fits[0] * n], n}, replicator, batch,
                samples[0]);
  for (std::size_t done = 0; joint != nullptr && done < wanted && range.runner.go_on(); ++done) {
    replicator.draw(1, batch.observations);
    Runner runner(batch, range.runner);
    const std::vector<double> rows = joint->refit(batch, runner);
    for (std::size_t at = 0; at < fits.size() && !rows.empty(); ++at)
      std::copy_n(&rows[fits[at] * n], n, std::back_inserter(samples[at].rows));
    range.runner.done = done * range.count / wanted;
  }
  for (std::size_t at = 0; at < fits.size(); ++at) {
    Sample& sample = samples[at];
    sample.failed = static_cast<std::uint32_t>(wanted - sample.size());
    sample.is_trusted = sample.failed <= kMostFailedRefits * static_cast<double>(wanted) &&
                        replicator.has_points_enough() &&
                        has_spread(sample, &result.standard_errors[fits[at] * n]);
  }
  return samples;
}

}  // namespace superlin::detail
