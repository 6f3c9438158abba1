// Where each problem of a batch begins.
#pragma once

#include "core/batch/guess.hpp"
#include "core/state.hpp"

namespace superlin::core {

/// Where starts are sampled: the box, which defaults to the bounds and stays within them.
struct Box {
  /// The bounds.
  Rows lower, upper;
  const double* low = nullptr;
  const double* high = nullptr;
  const char* logarithmic = nullptr;
  /// Whether the user gave one.
  bool is_given = false;

  [[nodiscard]] SUPERLIN_SMALL Range range(Size row, int i) const {
    const double least = lower[row][i], most = upper[row][i];
    return {clamped(low[i], least, most), clamped(high[i], least, most)};
  }
  [[nodiscard]] SUPERLIN_SMALL bool is_closed(Size row, int i) const {
    const Range within = range(row, i);
    return is_finite(within.low) && is_finite(within.high);
  }
  [[nodiscard]] SUPERLIN_RULE double place(Size row, int i, double fraction) const {
    const Range within = range(row, i);
    if (logarithmic[i] == 0) return between(within.low, within.high, fraction);
    const double size =
        SUPERLIN_MATH(exp)(between(SUPERLIN_MATH(log)(magnitude(within.low)),
                                   SUPERLIN_MATH(log)(magnitude(within.high)), fraction));
    return within.low < 0 ? -size : size;
  }
};

/// In a batch of fits, problem p is start p % group of fit p / group. The given start comes first,
/// if any fit has one for every parameter, and the others are sampled. A fit gets the starts that
/// it would get alone.
struct StartPlan {
  static constexpr int kMostRedraws = 50;

  int n = 0;
  Sampling sampling;
  Box box;
  /// NaN where a fit's parameter has no start.
  Rows given;
  Size group = 1;
  bool asked_for_samples = true, any_complete = false;

  /// A fixed parameter needs no start.
  [[nodiscard]] SUPERLIN_RULE double given_or_fixed(Size fit, int i) const {
    const double x = given[fit][i];
    if (!is_nan(x)) return x;
    const Range within = box.range(fit, i);
    return within.low == within.high ? within.low : x;
  }
  [[nodiscard]] SUPERLIN_RULE bool is_complete(Size fit) const {
    for (int i = 0; i < n; ++i) {
      if (is_nan(given_or_fixed(fit, i))) return false;
    }
    return true;
  }
  [[nodiscard]] SUPERLIN_RULE bool is_sampled(Size problem) const {
    return sampling.count > 0 && (!any_complete || problem % group > 0) &&
           (asked_for_samples || !is_complete(problem / group));
  }
  /// Whether a sample keeps a parameter's given value. Samples beside a complete start must differ
  /// from it somewhere.
  [[nodiscard]] SUPERLIN_RULE bool keeps_given(bool complete, Size fit, int i) const {
    if (is_nan(given[fit][i])) return false;
    if (complete) return box.is_given && !box.is_closed(fit, i);
    return !is_finite(box.low[i]) || !box.is_closed(fit, i);
  }
};

/// The draw functions take `samples` apart from the plan, so that a kernel can leave sampling out.
SUPERLIN_RULE void draw_start(const StartPlan& plan, bool samples, Size problem, int attempt,
                              double* x) {
  SUPERLIN_KEEP_LOOP
  for (int i = 0; i < plan.n; ++i) {
    x[i] = samples ? plan.box.place(problem, i, plan.sampling.draw(problem, attempt, i))
                   : plan.given[problem][i];
  }
}

/// `columns` and `range` are as for guess().
template <class RangeOfColumn>
SUPERLIN_RULE void draw_fit_start(const StartPlan& plan, bool samples, Size problem, int attempt,
                                  int columns, RangeOfColumn range, double* x) {
  const Size fit = samples ? problem / plan.group : problem;
  if (!samples || !plan.is_sampled(problem)) {
    for (int i = 0; i < plan.n; ++i) x[i] = plan.given_or_fixed(fit, i);
    // A place that only other fits need ends at its first evaluation.
    if (problem != fit * plan.group) x[0] = not_a_number();
    return;
  }
  const Size sample = problem % plan.group - (plan.any_complete ? 1 : 0);
  const bool complete = plan.is_complete(fit);
  SUPERLIN_KEEP_LOOP
  for (int i = 0; i < plan.n; ++i) {
    const double fraction = plan.sampling.draw(sample, attempt, i);
    if (plan.keeps_given(complete, fit, i)) {
      x[i] = plan.given[fit][i];
    } else if (plan.box.is_closed(fit, i)) {
      x[i] = plan.box.place(fit, i, fraction);
    } else {
      x[i] = guess(random_fraction(plan.sampling.seed, sample, plan.n + i, attempt), fraction,
                   columns, range);
    }
  }
}

/// A start is x. A resumed one goes on with its reach, its iterations and its mu: the width of its
/// kinks, or the height of its barrier.
template <class S>
SUPERLIN_SMALL int start_width(const S& spec) {
  return spec.resumed ? 2 * spec.n + 2 : spec.n;
}

/// Writes a new problem into its cells, which are counted from Layout::fresh. A program that reads
/// more constants than are given has mu as its last.
template <class Team = Alone, class S, class Array>
SUPERLIN_SMALL void load_start(const S& spec, const Layout& at, const double* start,
                               const double* lower, const double* upper, const double* constants,
                               int constant_count, Array cells) {
  const auto cell = [&](int number) -> auto& { return cells[number - at.fresh]; };
  Team::once([&] { cell(at.fresh) = 1; });
  for (const int i : Team::share(spec.n)) {
    cell(at.trial + i) = spec.bounded ? clamped(start[i], lower[i], upper[i]) : start[i];
    if (spec.bounded) cell(at.lower + i) = lower[i], cell(at.upper + i) = upper[i];
  }
  Team::each(constant_count, [&](int k) { cell(at.trial + spec.n + k) = constants[k]; });
  if (!spec.resumed) return;
  Team::each(spec.n + 1, [&](int k) { cell(at.past + k) = start[spec.n + k]; });
  if (spec.constants > constant_count)
    Team::once([&] { cell(at.trial_value - 1) = start[2 * spec.n + 1]; });
}

/// A result in double. One that is on a bound's rounded value is on that bound.
template <class Real>
SUPERLIN_SMALL double widened_within(Real x, double lower, double upper) {
  if (sizeof(Real) == sizeof(double)) return x;
  return x <= static_cast<Real>(lower) ? lower : x >= static_cast<Real>(upper) ? upper : x;
}

/// Whether the problem ended where it began, as f or its gradient is not finite there.
template <class Real>
SUPERLIN_SMALL bool began_badly(const Verdict<Real>& verdict) {
  return verdict.status.is(Status::non_finite) && verdict.iterations == 0 &&
         !is_finite(verdict.value + verdict.gradient_norm);
}

}  // namespace superlin::core
