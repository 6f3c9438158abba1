#include "fit/constrained.hpp"

#include <algorithm>
#include <cmath>

#include "fit/guess/conventions.hpp"
#include "fit/guess/guess.hpp"
#include "inference/errors.hpp"
#include "passes/constraints/lagrangian.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kFitsInAWave = 8192;

/// Those of the fits from `begin` to before `end` that did not converge within the constraints.
std::vector<std::size_t> unsettled_fits(const FitRange& range, std::size_t begin, std::size_t end,
                                        FitResult& result) {
  const std::size_t n = range.n();
  const std::vector<Constraint>& constraints = range.batch.function->constraints;
  Wave wave;
  for (std::size_t k = begin; k < end; ++k)
    wave.add(range.first + k, {&result.parameters[k * n], n});
  Meter(range.batch)
      .measure(wave, range.waves.threads(), [&](std::size_t at, const Measurement& found) {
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
Wave rearranged_starts(const FitRange& range, std::span<const std::size_t> fits,
                       const FitResult& result) {
  const std::size_t n = range.n();
  Wave wave;
  if (!is_guessed(range.batch)) return wave;
  const auto orders = rearrangements(structure_of(*range.batch.function)->families, n);
  for (const std::size_t k : fits) {
    for (const Rearrangement& source : orders)
      add_rearranged(range.batch, range.first + k, &result.parameters[k * n], source, wave);
  }
  range.waves.solve(wave);
  return wave;
}

void solve_within(const FitRange& range, std::span<const std::size_t> fits, FitResult& result) {
  const std::size_t n = range.n();
  const Wave rearranged = rearranged_starts(range, fits, result);
  Wave wave;
  std::vector<double> given(n);
  std::size_t next = 0;
  for (const std::size_t k : fits) {
    const std::size_t fit = range.first + k;
    for (std::size_t i = 0; i < n; ++i)
      given[i] = range.batch.starts.given_or_fixed(fit, static_cast<int>(i));
    if (range.batch.starts.is_complete(fit)) wave.add(fit, given);
    if (!std::isnan(result.parameters[k * n])) wave.add(fit, {&result.parameters[k * n], n});
    for (; next < rearranged.size() && rearranged.rows[next] == fit; ++next) {
      if (has_value(rearranged.status[next])) wave.add(fit, {&rearranged.x[next * n], n});
    }
  }
  solve_constrained(range.waves, wave);
  wave.for_each_lowest([&](std::size_t at) {
    const std::size_t k = wave.rows[at] - range.first;
    result.status[k] = wave.status[at];
    result.iterations[k] = wave.iterations[at];
    result.kink[k] = wave.on_kink[at];
    result.violation[k] = wave.violation[at];
    std::copy_n(&wave.x[at * n], n, &result.parameters[k * n]);
  });
}

}  // namespace

void constrain_fits(const FitRange& range, FitResult& result) {
  result.violation.assign(range.count, std::nan(""));
  for (std::size_t k = 0; k < range.count; k += kFitsInAWave) {
    range.waves.done = k;
    const auto fits = unsettled_fits(range, k, std::min(k + kFitsInAWave, range.count), result);
    solve_within(range, fits, result);
    measure_errors(range, fits, result);
  }
}

}  // namespace superlin::detail
