#include "fit/constrained.hpp"

#include <algorithm>
#include <cmath>

#include "engine/dispatch/starts.hpp"
#include "fit/estimator.hpp"
#include "fit/hits.hpp"
#include "inference/errors.hpp"
#include "solve/constraints/constrained.hpp"
#include "solve/guess/conventions.hpp"
#include "solve/guess/guess.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kStartsInASubBatch = 8192;

/// Those of the fits from `begin` to before `end` that did not converge within the constraints.
std::vector<std::size_t> unsettled_fits(const FitRange& range, std::size_t begin, std::size_t end,
                                        FitResult& result) {
  const std::size_t n = range.n();
  const std::vector<Constraint>& constraints = range.batch.function->constraints;
  SubBatch sub_batch;
  for (std::size_t k = begin; k < end; ++k)
    sub_batch.add(range.first + k, {&result.parameters[k * n], n});
  ConstraintEvaluator(range.batch)
      .measure(sub_batch, range.runner.threads(), [&](std::size_t at, const Measurement& found) {
        bool is_settled = result.status[begin + at] == Status::converged;
        for (std::size_t j = 0; j < constraints.size(); ++j)
          is_settled = is_settled && is_slack(constraints[j].relation, found.gaps[j]);
        if (is_settled) result.violation[begin + at] = 0;
      });
  std::vector<std::size_t> fits;
  for (std::size_t k = begin; k < end; ++k) {
    if (result.violation[k] != 0 && result.status[k] != Status::cancelled) fits.push_back(k);
  }
  return fits;
}

/// A guess puts components in an order of its own, which the constraints may not allow.
SubBatch rearranged_starts(const FitRange& range, std::span<const std::size_t> fits,
                           const FitResult& result) {
  const std::size_t n = range.n();
  SubBatch sub_batch;
  if (!is_guessed(range.batch)) return sub_batch;
  const auto orders = rearrangements(structure_of(*range.batch.function)->families, n);
  for (const std::size_t k : fits) {
    for (const Rearrangement& source : orders)
      add_rearranged(range.batch, range.first + k, &result.parameters[k * n], source, sub_batch);
  }
  range.runner.solve(sub_batch);
  return sub_batch;
}

/// The sampled starts, which end the sub-batch's rows of this fit. A given start is not among them.
void add_samples(const Batch& batch, std::size_t fit, SubBatch& sub_batch) {
  FitStartDrawer drawer(batch);
  std::vector<double> x(batch.spec.n);
  for (std::size_t problem = fit * batch.group(); problem < (fit + 1) * batch.group(); ++problem) {
    if (!batch.starts.is_sampled(problem)) continue;
    drawer.draw(problem, 0, x.data());
    sub_batch.add(fit, x);
  }
}

/// The fit's solves end before `end`.
void count_hits(const FitRange& range, const SubBatch& sub_batch, std::size_t best, std::size_t end,
                FitResult& result) {
  const Batch& batch = range.batch;
  const std::size_t fit = sub_batch.rows[best];
  const std::size_t points = Evaluator(batch, batch.prepared, 1).load(0, fit);
  std::vector<double> values;
  for (std::size_t at = end - batch.starts.sampling.count; at < end; ++at) {
    if (sub_batch.has_usable_value(at)) values.push_back(sub_batch.value[at]);
  }
  result.hits[fit - range.first] =
      sub_batch.has_usable_value(best)
          ? hits_among(values, sub_batch.value[best], points, batch.wanted.absolute_sigma)
          : 0;
  if (range.count == 1) result.start_costs = sorted_costs(std::move(values));
}

void solve_within(const FitRange& range, std::span<const std::size_t> fits, FitResult& result) {
  const std::size_t n = range.n();
  const SubBatch rearranged = rearranged_starts(range, fits, result);
  SubBatch sub_batch;
  std::vector<double> given(n);
  std::size_t next = 0;
  for (const std::size_t k : fits) {
    const std::size_t fit = range.first + k;
    for (std::size_t i = 0; i < n; ++i)
      given[i] = range.batch.starts.given_or_fixed(fit, static_cast<int>(i));
    if (range.batch.starts.is_complete(fit)) sub_batch.add(fit, given);
    if (!std::isnan(result.parameters[k * n])) sub_batch.add(fit, {&result.parameters[k * n], n});
    for (; next < rearranged.size() && rearranged.rows[next] == fit; ++next) {
      if (has_value(rearranged.status[next])) sub_batch.add(fit, {&rearranged.x[next * n], n});
    }
    if (range.batch.wanted.hits) add_samples(range.batch, fit, sub_batch);
  }
  solve_constrained(range.runner, sub_batch);
  sub_batch.for_each_lowest([&](std::size_t at) {
    const std::size_t k = sub_batch.rows[at] - range.first;
    result.iterations[k] = 0;
    take_solve(sub_batch, at, k, result);
    if (range.batch.wanted.hits)
      count_hits(
          range, sub_batch, at,
          std::ranges::upper_bound(sub_batch.rows, sub_batch.rows[at]) - sub_batch.rows.begin(),
          result);
  });
}

}  // namespace

void constrain_fits(const FitRange& range, FitResult& result) {
  result.violation.assign(range.count, std::nan(""));
  const std::size_t at_once = std::max<std::size_t>(
      kStartsInASubBatch / (range.batch.wanted.hits ? range.batch.group() : 1), 1);
  for (std::size_t k = 0; k < range.count; k += at_once) {
    range.runner.done = k;
    const auto fits = unsettled_fits(range, k, std::min(k + at_once, range.count), result);
    solve_within(range, fits, result);
    measure_errors(range, fits, result);
  }
}

}  // namespace superlin::detail
