#include "fit/staged.hpp"

#include <cmath>

#include "core/batch/confirm.hpp"
#include "inference/errors.hpp"
#include "program/ode/plan.hpp"

namespace superlin::detail {
namespace {

/// An estimate that this much tightening moves by under kSettledMove standard errors has at most a
/// sixteenth of that error left. Exact data have no errors to speak of, and settle at
/// kSettledShare.
constexpr double kTightening = 0.01, kSettledMove = 0.15, kSettledShare = 1e-10,
                 kFinestTolerance = 1e-13;
/// A corner's two sides are looked at from this many standard errors away.
constexpr double kCornerNudge = 1e-3;

bool has_moved(const double* before, const FitResult& result, std::size_t k, std::size_t n) {
  for (std::size_t i = 0; i < n; ++i) {
    const double x = result.parameters[k * n + i], move = std::abs(x - before[i]);
    if (move > kSettledMove * result.standard_errors[k * n + i] &&
        move > kSettledShare * std::abs(x))
      return true;
  }
  return false;
}

/// An integration that no tolerance settled is not mended by another solve.
bool is_stuck(const FitRange& range, const FitResult& result, std::size_t k) {
  return (result.status[k] == Status::stalled || result.status[k] == Status::max_iterations) &&
         !(needs_refining(range) &&
           range.batch.observations.source->tolerances[range.first + k] <= 2 * kFinestTolerance);
}

/// Solves stalled fits again with fresh damping: steps that were rejected at a corner of a linear
/// curve leave it too high to reach that corner.
void restart_stuck(const FitRange& range, FitResult& result) {
  const std::size_t n = range.n();
  SubBatch sub_batch;
  std::vector<std::size_t> stuck;
  for (std::size_t k = 0; k < range.count; ++k) {
    if (result.status[k] != Status::stalled || !is_stuck(range, result, k)) continue;
    stuck.push_back(k);
    sub_batch.add(range.first + k, {&result.parameters[k * n], n});
  }
  if (stuck.empty()) return;
  range.runner.solve(sub_batch);
  for (std::size_t at = 0; at < stuck.size(); ++at) take_solve(sub_batch, at, stuck[at], result);
  measure_errors(range, stuck, result);
}

/// Whether a curve or a column is read at a fitted place, or an event has a fitted time.
bool may_have_corners(const Stages& stages) {
  return std::ranges::any_of(plan_of(stages)->steps, [](const StageStep& step) {
    return step.ode ? !step.ode->moved_by(step.ode->time_state).empty() : !step.loop;
  });
}

bool can_confirm(const FitRange& range) {
  return range.batch.function->constraints.empty() && !is_robust(range.options.loss);
}

/// Takes out of `open` the fits that one tighter integration confirms.
void drop_confirmed(const FitRange& range, FitResult& result, std::vector<std::size_t>& open) {
  const std::size_t n = range.n();
  if (!can_confirm(range) || open.empty()) return;
  const Frame& frame = range.batch.program().frame;
  std::vector<char> is_confirmed(range.count);
  const auto confirm = [&](std::size_t at, auto cells, std::size_t) {
    const std::size_t k = open[at];
    const auto covariance = [&](int i, int j) { return result.covariance[(k * n + i) * n + j]; };
    const auto is_fixed = [&](int i) { return range.is_fixed(k, i); };
    const core::Estimate<decltype(covariance), decltype(is_fixed)> estimate{
        range.batch.spec.n,
        result.rss[k],
        has_absolute_errors(range.options) ? 1 : result.rss[k] / static_cast<double>(result.dof[k]),
        &result.standard_errors[k * n],
        covariance,
        is_fixed};
    if (result.status[k] != Status::converged ||
        !core::is_confirmed(estimate, cells + frame.gradient(), cells[frame.magnitude()]))
      return;
    is_confirmed[k] = 1;
    result.rss[k] = cells[frame.magnitude()];
  };
  evaluate_fits(
      range.runner, range.batch.prepared, open.size(),
      [&](std::size_t at) { return range.first + open[at]; },
      [&](std::size_t at) { return &result.parameters[open[at] * n]; }, [&] { return confirm; });
  std::erase_if(open, [&](std::size_t k) { return is_confirmed[k] != 0; });
}

}  // namespace

bool needs_refining(const FitRange& range) {
  const auto& stages = range.batch.function->stages;
  return stages && !range.options.ode_tolerance && plan_of(*stages)->has(Op::solution);
}

void ask_for_check(const FitRange& range, std::vector<unsigned char>& is_confirmed,
                   Wanted& wanted) {
  if (!needs_refining(range) || !can_confirm(range)) return;
  is_confirmed.assign(range.first + range.count, 0);
  wanted.check_tolerance = kFirstOdeTolerance * kTightening;
  wanted.is_confirmed = is_confirmed.data();
}

void refine_integration(const FitRange& range, Estimator& estimator, FitResult& result) {
  const std::size_t n = range.n();
  const bool is_joint = estimator.joint() != nullptr;
  std::vector<std::size_t> open;
  double tolerance = kFirstOdeTolerance * kTightening;
  std::size_t confirmed = 0;
  for (std::size_t k = 0; k < range.count; ++k) {
    if (!has_value(result.status[k])) continue;
    range.batch.observations.source->tolerances[range.first + k] = tolerance;
    if (!estimator.is_confirmed.empty() && estimator.is_confirmed[range.first + k] != 0) {
      ++confirmed;
    } else {
      open.push_back(k);
    }
  }
  range.runner.count_evaluations(confirmed);
  const auto tighten = [&](double tighter) {
    for (const std::size_t k : open)
      range.batch.observations.source->tolerances[range.first + k] = tighter;
  };
  if (!is_joint) drop_confirmed(range, result, open);
  for (; !open.empty(); tighten(tolerance *= kTightening)) {
    const std::vector<double> before = result.parameters;
    estimator.solve_again(open, result);
    const auto is_settled = [&](std::size_t k) {
      if (result.status[k] == Status::stalled)
        return tolerance < 2 * kFirstOdeTolerance * kTightening * kTightening;
      return result.status[k] != Status::converged || !has_moved(&before[k * n], result, k, n);
    };
    if (!is_joint || std::ranges::all_of(open, is_settled)) std::erase_if(open, is_settled);
    if (tolerance > 2 * kFinestTolerance) continue;
    for (const std::size_t k : std::exchange(open, {})) {
      if (result.status[k] == Status::converged) result.status[k] = Status::stalled;
    }
  }
}

// With the parameter held there the others converge, and the cost must then rise on both sides.
void settle_on_corners(const FitRange& range, FitResult& result) {
  const std::size_t n = range.n();
  const Function& model = *range.batch.function;
  if (!model.constraints.empty() || (range.batch.spec.sloppy && !may_have_corners(*model.stages)))
    return;
  if (std::ranges::all_of(result.status, [](Status status) { return status == Status::converged; }))
    return;
  restart_stuck(range, result);
  SubBatch sub_batch;
  for (std::size_t k = 0; k < range.count; ++k) {
    for (std::size_t i = 0; i < n && is_stuck(range, result, k); ++i) {
      sub_batch.add_with_bounds(range.batch, range.first + k, {&result.parameters[k * n], n});
      sub_batch.hold_last(i, n);
    }
  }
  if (sub_batch.size() == 0) return;
  range.runner.solve(sub_batch);
  PointEvaluator evaluator(range.batch, Variant::plain);
  const Frame& frame = evaluator.frame();
  std::vector<std::size_t> settled;
  for (std::size_t at = 0; at < sub_batch.size(); ++at) {
    const std::size_t i = at % n, k = sub_batch.rows[at] - range.first;
    if (!sub_batch.converged(at) || result.status[k] == Status::converged) continue;
    std::vector<double> x(&sub_batch.x[at * n], &sub_batch.x[at * n] + n);
    const double information =
        evaluator.at(sub_batch.rows[at], x)[frame.hessian() + i * (i + 3) / 2];
    const double variance = has_absolute_errors(range.options)
                                ? 1
                                : 2 * sub_batch.value[at] / static_cast<double>(result.dof[k]);
    const auto rises = [&](double side) {
      x[i] = sub_batch.x[at * n + i] + side * kCornerNudge * std::sqrt(variance / information);
      return side * evaluator.at(sub_batch.rows[at], x)[frame.gradient() + i] > 0;
    };
    if (!rises(-1) || !rises(1)) continue;
    take_solve(sub_batch, at, k, result);
    result.kink[k] = 1;
    settled.push_back(k);
  }
  measure_errors(range, settled, result);
}

}  // namespace superlin::detail
