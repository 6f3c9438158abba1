#include "fit/shared/shared_cost.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/step/orthogonal.hpp"
#include "inference/groups/envelope_factor.hpp"
#include "solve/constraints/constrained.hpp"
#include "solve/remedies/valley.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kCurvesInASubBatch = 1 << 15, kOwnIterations = 200;
/// Each such block is stacked by one thread, so that no sum depends on the number of threads.
constexpr std::size_t kCurvesInABlock = 256;
/// A curve whose own Gauss-Newton step promises more than this share of its cost is not at a smooth
/// minimum, and cannot take that step.
constexpr double kSettledGain = 1e-6;
/// After a joint step, the curves together may fall short of their minima by this share of what the
/// step should gain. Those that do not get one Newton step of their own before they are solved.
constexpr double kShortfall = 0.05;
constexpr int kJointPasses = 2;
/// A step of the shared parameters that should gain less log-likelihood than this is likely the
/// last. Every curve is then solved to convergence, which the fit's status needs anyway.
constexpr double kLastGain = 1e-7;
/// In log-likelihood: a curve that rises by more in one step may have been thrown into another
/// basin.
constexpr double kDoubtfulRise = 0.01;
/// Another minimum must be lower by this share of the curve's cost, and this one of the total.
constexpr double kLowerShare = 1e-5, kLowerShareOfAll = 1e-9;
/// A pivot of the stacked triangle that is this share of its diagonal entry is rounding.
constexpr double kUnresolvedShare = 1e-24;
/// With groups, this share of the diagonal, and so many rounding errors for each value, keep one
/// group's null direction from making the whole problem singular.
constexpr double kGroupRidge = 1e-10, kRidgeErrors = 1e4;
/// In standard errors, the step of a group's value that has not settled.
constexpr double kUnsettledStep = 0.01;

double triangle_entry(const std::vector<double>& triangle, std::size_t i, std::size_t k) {
  return triangle[i * (i + 1) / 2 + k];
}

}  // namespace

SharedCost::SharedCost(Sharing& sharing, SubBatch starts, std::vector<double> shared)
    : sharing_(&sharing),
      map_(sharing.map.get()),
      n_(sharing.n),
      count_(sharing.shared.size()),
      is_included_(starts.size(), 1),
      at_{std::move(shared), std::move(starts)} {
  at_.curves.clear_results(n_);
  at_.curves.clear_constrained(sharing.curves.function->constraints.size());
}

void SharedCost::add_start(std::size_t k, const double* x, std::span<const double> shared,
                           SubBatch& sub_batch) const {
  const Batch& batch = sharing_->curves;
  const std::size_t fit = at_.curves.rows[k];
  const bool has_own_bounds = batch.lower.stride + batch.upper.stride > 0 || held_ ||
                              map_->has_groups() || !batch.function->constraints.empty();
  if (sub_batch.size() > 0 && !has_own_bounds) return sub_batch.add(fit, {x, n_});
  const std::span<double> start = sub_batch.add_with_bounds(batch, fit, {x, n_});
  for (std::size_t s = 0; s < count_; ++s) {
    start[sharing_->shared[s]] = shared[map_->value_of(fit, s)];
    sub_batch.hold_last(sharing_->shared[s], n_);
  }
  if (!held_ || held_->curve != k) return;
  start[held_->parameter] = held_->value;
  sub_batch.hold_last(held_->parameter, n_);
}

void SharedCost::solve_curves(SubBatch& sub_batch) const {
  Runner& runner = sharing_->curve_runner;
  if (!runner.batch().function->constraints.empty()) return solve_constrained(runner, sub_batch);
  Solver solver = runner.solver();
  solver.max_iterations = std::min(solver.max_iterations, kOwnIterations);
  // Only the CPU runs the other variants.
  if (runner.batch().recipe.variant != Variant::plain) solver.device = Device::cpu;
  runner.solve(sub_batch, *runner.batch().function, solver);
}

SharedCost::Curves SharedCost::included_curves() const {
  Curves curves;
  for (std::size_t k = 0; k < size(); ++k) {
    if (is_included(k)) curves.push_back(k);
  }
  return curves;
}

// A prediction can be far off for a curve that hardly sees one of its parameters, so a curve that
// fails from there, or ends much higher, begins again from where it stood.
void SharedCost::settle(Point& point, const Curves& curves, bool is_predicted) {
  for (std::size_t first = 0; first < curves.size(); first += kCurvesInASubBatch) {
    const auto open =
        std::span(curves).subspan(first, std::min(kCurvesInASubBatch, curves.size() - first));
    Curves failed;
    SubBatch sub_batch, again;
    for (const std::size_t k : open) add_start(k, &point.curves.x[k * n_], point.shared, sub_batch);
    solve_curves(sub_batch);
    for (std::size_t at = 0; at < open.size(); ++at) {
      point.curves.copy_result(open[at], sub_batch, at);
      const double before = at_.curves.value[open[at]];
      if (!is_predicted ||
          (sub_batch.converged(at) &&
           sub_batch.value[at] < before + kDoubtfulRise * likelihood_unit(sharing_->curves, before,
                                                                          at_.points[open[at]])))
        continue;
      add_start(open[at], &at_.curves.x[open[at] * n_], point.shared, again);
      failed.push_back(open[at]);
    }
    solve_curves(again);
    for (std::size_t at = 0; at < failed.size(); ++at) {
      if (again.rank(at) < point.curves.rank(failed[at]))
        point.curves.copy_result(failed[at], again, at);
    }
  }
}

SharedCost::OwnStep SharedCost::own_step(Point& point, std::size_t k, const Factor& factor,
                                         core::Strided<double> cells) const {
  const Batch& batch = sharing_->curves;
  const auto gradient = cells + batch.program().frame.gradient();
  const std::vector<std::size_t>& own = sharing_->own;
  const std::span<double> step(point.own_steps.data() + k * own.size(), own.size());
  std::ranges::fill(step, 0);
  OwnStep found;
  for (std::size_t j = 0; j < factor.rank; ++j) {
    double along = 0;
    for (const std::size_t i : own)
      along += factor.inverse[i * n_ + j] == 0 ? 0 : factor.inverse[i * n_ + j] * gradient[i];
    for (std::size_t at = 0; at < own.size(); ++at)
      step[at] -= factor.inverse[own[at] * n_ + j] * along;
    found.gain += along * along / 2;
  }
  const std::size_t fit = point.curves.rows[k];
  for (const std::size_t i : own) {
    const double x = point.curves.x[k * n_ + i];
    const bool is_pinned = is_held(k, i) || (x <= batch.lower[fit][i] && gradient[i] >= 0) ||
                           (x >= batch.upper[fit][i] && gradient[i] <= 0);
    found.is_regular = found.is_regular && (factor.roles[i] == Role::free || is_pinned);
  }
  return found;
}

// Following the own parameters' slopes takes out what is left of their gradient.
void SharedCost::add_gradient(Point& point, std::size_t k, const std::vector<double>& slopes,
                              core::Strided<double> cells, double* sum) const {
  const auto gradient = cells + sharing_->curves.program().frame.gradient();
  double* kept = point.slopes.data() + k * sharing_->own.size() * count_;
  for (std::size_t s = 0; s < count_; ++s) sum[s] += gradient[sharing_->shared[s]];
  for (const std::size_t i : sharing_->own) {
    for (std::size_t s = 0; s < count_; ++s) {
      *kept++ = slopes[i * count_ + s];
      if (slopes[i * count_ + s] != 0) sum[s] += slopes[i * count_ + s] * gradient[i];
    }
  }
}

void SharedCost::clear_sums(Point& point) const {
  point.value = 0;
  point.curvature.assign(sharing_->reduced->batch.spec.entries, 0);
  point.gradient.assign(map_->size(), 0);
  point.slopes.resize(size() * sharing_->own.size() * count_);
  point.own_steps.resize(size() * sharing_->own.size());
  point.is_determined.resize(size());
  point.points.resize(size());
  point.is_projected.assign(size(), 0);
}

std::vector<SharedCost::Sums> SharedCost::empty_sums(std::size_t count) const {
  return {count, {0, std::vector<double>(count_ * (count_ + 1) / 2), std::vector<double>(count_)}};
}

void SharedCost::add_sums(Point& point, std::size_t fit, const Sums& sums) const {
  const auto& [value, triangle, gradient] = sums;
  point.value += value;
  std::vector<double> row(count_), block(count_ * count_);
  for (std::size_t k = 0; k < count_; ++k) {
    point.gradient[map_->value_of(fit, k)] += gradient[k];
    const double pivot = triangle_entry(triangle, k, k);
    for (std::size_t i = 0; i < count_; ++i)
      row[i] = i < k ? 0 : i == k ? 1 : triangle_entry(triangle, i, k);
    if (!map_->has_groups())
      core::rotate_in<double>(static_cast<int>(count_), pivot, row.data(), point.curvature.data());
    for (std::size_t at = 0; at < block.size() && map_->has_groups(); ++at)
      block[at] += pivot * row[at / count_] * row[at % count_];
  }
  if (map_->has_groups()) map_->add_block(fit, block.data(), point.curvature.data());
}

SharedCost::Curves SharedCost::project(Point& point, const Curves& curves) {
  if (!sharing_->separable || !(point.basis = sharing_->separable->at(point.shared))) return curves;
  SubBatch& rows = point.curves;
  const std::size_t slopes = sharing_->own.size() * count_;
  std::vector<Sums> blocks = empty_sums((curves.size() + kCurvesInABlock - 1) / kCurvesInABlock);
  in_parallel(blocks.size(), sharing_->curve_runner.threads(), 4,
              [&](std::size_t first, std::size_t end) {
                Projected curve(*point.basis);
                for (std::size_t at = first * kCurvesInABlock;
                     at < std::min(end * kCurvesInABlock, curves.size()); ++at) {
                  const std::size_t k = curves[at];
                  if (!is_included(k) || (held_ && held_->curve == k) ||
                      !curve.solve(rows.rows[k], &rows.x[k * n_]))
                    continue;
                  Sums& sums = blocks[at / kCurvesInABlock];
                  sums.value += rows.value[k] = curve.value();
                  curve.add_to(sums.gradient.data(), sums.triangle.data());
                  rows.status[k] = Status::converged;
                  point.points[k] = point.basis->points();
                  point.is_projected[k] = point.is_determined[k] = 1;
                  std::fill_n(point.slopes.data() + k * slopes, slopes, 0);
                }
              });
  for (const Sums& sums : blocks) add_sums(point, 0, sums);
  Curves left = curves;
  sharing_->curve_runner.count_evaluations(
      std::erase_if(left, [&](std::size_t k) { return point.is_projected[k] != 0; }));
  return left;
}

/// Factorises the curves, and adds to the point's sums each for which `is_ready(k, its value, its
/// own step)` is true. That is called from several threads.
void SharedCost::stack(Point& point, const Curves& curves, const auto& is_ready) {
  const Batch& batch = sharing_->curves;
  const Program& program = batch.program();
  const std::vector<Constraint>& constraints = batch.function->constraints;
  const SubBatch& rows = point.curves;
  const int count = static_cast<int>(count_);
  if (curves.empty()) return;
  const std::size_t in_a_block = map_->has_groups() ? 1 : kCurvesInABlock;
  std::vector<Sums> blocks = empty_sums((curves.size() + in_a_block - 1) / in_a_block);
  const auto add = [&](Factor& factor, std::size_t k, core::Strided<double> cells, Sums& sums) {
    const Factor::Place place{rows.rows[k], &rows.x[k * n_], rows.converged(k)};
    for (std::size_t j = 0; j < constraints.size(); ++j)
      factor.is_binding[j] = constraints[j].relation == Relation::equal ||
                             rows.multipliers[k * constraints.size() + j] != 0;
    factor.assign_roles(place, program, cells);
    for (const std::size_t i : sharing_->own) {
      if (place.x[i] <= batch.lower[place.fit][i] || place.x[i] >= batch.upper[place.fit][i] ||
          is_held(k, i))
        factor.roles[i] = Role::fixed;
    }
    factor.compute(place, program, cells, point.points[k]);
    const double value = cells[program.frame.value()];
    const OwnStep step = own_step(point, k, factor, cells);
    const Readiness readiness = is_ready(k, value, step);
    if (readiness == Readiness::none) return;
    sums.value += rows.value[k];
    for (std::size_t at = 0; at < factor.trailing.size(); at += count_)
      core::rotate_in<double>(count, 1, &factor.trailing[at], sums.triangle.data());
    point.is_determined[k] = std::ranges::count(factor.roles, Role::undetermined) == 0;
    add_gradient(point, k, readiness == Readiness::smooth ? factor.slopes : factor.forced_slopes,
                 cells, sums.gradient.data());
  };
  sharing_->curve_runner.count_evaluations(curves.size());
  in_parallel(blocks.size(), sharing_->curve_runner.threads(), 2 * kCurvesInABlock / in_a_block,
              [&](std::size_t first, std::size_t end) {
                Factor factor(batch, sharing_->shared);
                Evaluator evaluator(batch, batch.prepared, size());
                first *= in_a_block;
                evaluator.for_each(
                    first, std::min(end * in_a_block, curves.size()),
                    [&](std::size_t at) { return rows.rows[curves[at]]; },
                    [&](std::size_t at) { return &rows.x[curves[at] * n_]; },
                    [&](std::size_t at, auto cells) {
                      point.points[curves[at]] = evaluator.usable((at - first) % evaluator.lanes());
                      if (is_included(curves[at]))
                        add(factor, curves[at], cells, blocks[at / in_a_block]);
                    });
              });
  for (std::size_t b = 0; b < blocks.size(); ++b)
    add_sums(point, rows.rows[curves[b * in_a_block]], blocks[b]);
}

void SharedCost::stack_solved(Point& point, const Curves& curves) {
  if (std::ranges::any_of(curves, [&](std::size_t k) {
        return is_included(k) && !point.curves.has_usable_value(k);
      })) {
    point.value = std::nan("");
    return;
  }
  stack(point, curves, [&](std::size_t k, double value, const OwnStep& step) {
    const bool is_smooth =
        point.curves.status[k] == Status::converged &&
        (2 * step.gain <= kSettledGain * std::abs(value) || sharing_->curves.spec.noisy_step > 0);
    return is_smooth ? Readiness::smooth : Readiness::rough;
  });
}

/// For all curves, so that those which are left out have their points counted too.
void SharedCost::reduce(Point& point) {
  Curves all(size());
  std::iota(all.begin(), all.end(), 0);
  clear_sums(point);
  stack_solved(point, project(point, all));
}

void SharedCost::solve_and_reduce(Point& point) {
  clear_sums(point);
  const Curves left = project(point, included_curves());
  settle(point, left, false);
  stack_solved(point, left);
  point.is_solved = true;
}

/// Adds to the trial the curves that need no solve, and returns the others.
SharedCost::Curves SharedCost::step_jointly(const Curves& curves, double allowed_gain) {
  if (curves.empty()) return curves;
  const Batch& batch = sharing_->curves;
  SubBatch& rows = trial_.curves;
  std::vector<char> is_stacked(size()), is_open(size());
  // A factor knows nothing of the constraints that do not bind, or of the next kink.
  const bool is_smooth =
      batch.function->constraints.empty() && !batch.spec.kinks && !batch.spec.exact;
  for (std::size_t k = 0; k < size(); ++k)
    is_open[k] =
        is_smooth && is_included(k) && rows.status[k] == Status::converged && rows.on_kink[k] == 0;
  const std::vector<double> predicted = rows.x;
  const double tolerance = batch.spec.tolerance * batch.spec.tolerance;
  for (int pass = 1; pass <= kJointPasses; ++pass) {
    Curves open = curves;
    std::erase_if(open, [&](std::size_t k) { return is_open[k] == 0; });
    stack(trial_, open, [&](std::size_t k, double value, const OwnStep& step) {
      const bool is_lower = std::isfinite(value) && (pass == 1 || value <= rows.value[k]);
      rows.value[k] = value;
      is_stacked[k] =
          is_lower && step.is_regular && step.gain <= allowed_gain + tolerance * std::abs(value);
      is_open[k] = is_stacked[k] == 0 && is_lower && step.is_regular && std::isfinite(step.gain);
      if (is_open[k] != 0 && pass < kJointPasses) take_own_step(trial_, k);
      if (!is_lower) std::copy_n(&predicted[k * n_], n_, &rows.x[k * n_]);
      return is_stacked[k] != 0 ? Readiness::smooth : Readiness::none;
    });
  }
  trial_.is_solved = std::ranges::count(is_stacked, 1) == 0;
  Curves left = curves;
  std::erase_if(left, [&](std::size_t k) { return is_stacked[k] != 0; });
  return left;
}

void SharedCost::take_own_step(Point& point, std::size_t k) const {
  const Batch& batch = sharing_->curves;
  const std::size_t fit = point.curves.rows[k];
  const double* step = point.own_steps.data() + k * sharing_->own.size();
  for (const std::size_t i : sharing_->own) {
    double& x = point.curves.x[k * n_ + i];
    x = core::clamped(x + *step++, batch.lower[fit][i], batch.upper[fit][i]);
  }
}

void SharedCost::begin() {
  std::ranges::fill(is_included_, 1);
  clear_sums(at_);
  const Curves left = project(at_, included_curves());
  settle(at_, left, false);
  at_.is_solved = true;
  for (const std::size_t k : left) is_included_[k] = at_.curves.has_usable_value(k);
  stack_solved(at_, left);
  trial_.shared.clear();
}

const SharedCost::Point& SharedCost::evaluate(std::span<const double> shared) {
  if (std::ranges::equal(shared, at_.shared)) return at_;
  if (std::ranges::equal(shared, trial_.shared)) return trial_;
  trial_.shared.assign(shared.begin(), shared.end());
  trial_.curves = at_.curves;
  trial_.points = at_.points;
  clear_sums(trial_);
  std::ranges::fill(trial_.own_steps, 0);
  double expected = 0;
  for (std::size_t v = 0; v < shared.size(); ++v)
    expected += at_.gradient[v] * (at_.shared[v] - shared[v]) / 2;
  const std::size_t own = sharing_->own.size();
  const Curves open = project(trial_, included_curves());
  for (const std::size_t k : open) {
    for (std::size_t s = 0; s < count_; ++s) {
      const std::size_t v = map_->value_of(at_.curves.rows[k], s);
      trial_.curves.x[k * n_ + sharing_->shared[s]] = shared[v];
      for (std::size_t i = 0; i < own; ++i)
        trial_.own_steps[k * own + i] +=
            at_.slopes[(k * own + i) * count_ + s] * (shared[v] - at_.shared[v]);
    }
    take_own_step(trial_, k);
  }
  if (!sharing_->curve_runner.go_on()) return trial_.value = std::nan(""), trial_;
  // The rounds of constraints on the shared parameters need the cost to all its digits.
  if (!sharing_->reduced->batch.function->constraints.empty()) expected = 0;
  const Batch& batch = sharing_->curves;
  const bool is_last =
      expected != 0 &&
      std::abs(expected) <
          kLastGain * likelihood_unit(batch, at_.value, static_cast<std::size_t>(points()));
  trial_.is_solved = true;
  const Curves left =
      is_last
          ? open
          : step_jointly(open, kShortfall * std::abs(expected) / static_cast<double>(included()));
  settle(trial_, left, true);
  stack_solved(trial_, left);
  if (!(trial_.value <= at_.value)) return trial_;
  std::swap(at_, trial_);
  if (sharing_->watch && size() == batch.problems / batch.group())
    sharing_->watch(at_.value - batch.spec.raised_by * points());
  return at_;
}

bool SharedCost::solve_own() {
  if (at_.is_solved) return false;
  trial_ = at_;
  solve_and_reduce(trial_);
  // A cancelled solve has no value, and the best point so far stays.
  if (!std::isnan(trial_.value)) std::swap(at_, trial_);
  trial_.shared.clear();
  return at_.is_solved;
}

void SharedCost::move_to(std::span<const double> shared) {
  if (&evaluate(shared) == &trial_) std::swap(at_, trial_);
}

bool SharedCost::try_starts(const SubBatch& starts, bool takes_any_minimum) {
  SubBatch sub_batch;
  for (std::size_t at = 0; at < starts.size(); ++at)
    add_start(starts.rows[at], &starts.x[at * n_], at_.shared, sub_batch);
  solve_curves(sub_batch);
  SubBatch& curves = at_.curves;
  bool is_lower = false;
  sub_batch.for_each_lowest([&](std::size_t at) {
    const std::size_t k = starts.rows[at];
    const double margin =
        kLowerShare * std::abs(curves.value[k]) + kLowerShareOfAll * std::abs(at_.value);
    const bool has_minimum = sub_batch.status[at] == Status::converged;
    const bool mends = has_minimum && curves.status[k] != Status::converged && is_included(k);
    const bool is_better = sub_batch.value[at] < curves.value[k] + (mends ? margin : -margin);
    const bool is_taken =
        !curves.has_usable_value(k) ||
        (is_included(k) ? is_better : has_minimum && (is_better || takes_any_minimum));
    if (!sub_batch.has_usable_value(at) || !is_taken) return;
    curves.copy_result(k, sub_batch, at);
    is_included_[k] = 1;
    is_lower = true;
  });
  if (!is_lower) return false;
  reduce(at_);
  trial_.shared.clear();
  return true;
}

std::size_t SharedCost::failures() const {
  return std::ranges::count_if(included_curves(), [&](std::size_t k) {
    return at_.curves.status[k] != Status::converged || at_.is_determined[k] == 0;
  });
}

SubBatch SharedCost::left_out() const {
  SubBatch starts;
  for (std::size_t k = 0; k < size(); ++k) {
    if (!is_included(k)) starts.add(k, {&at_.curves.x[k * n_], n_});
  }
  return starts;
}

bool SharedCost::leave_out_failures() {
  const Batch& batch = sharing_->curves;
  const std::size_t before = included();
  const bool spares_all = has_only_failures();
  for (std::size_t k = 0; k < size(); ++k) {
    if (!is_included(k)) continue;
    Status& status = at_.curves.status[k];
    const std::size_t fit = at_.curves.rows[k];
    const std::size_t free = std::ranges::count_if(
        sharing_->own, [&](std::size_t i) { return batch.lower[fit][i] < batch.upper[fit][i]; });
    if (at_.is_determined[k] == 0 && at_.points[k] < free) status = Status::too_few_points;
    if (at_.is_determined[k] == 0 && (status == Status::converged || status == Status::stalled))
      status = Status::singular;
    is_included_[k] = status == Status::converged || (spares_all && has_value(status));
  }
  if (included() == before) return false;
  reduce(at_);
  trial_.shared.clear();
  return true;
}

bool SharedCost::leave_out_unsettled_groups(Status status) {
  if (!map_->has_groups()) return false;
  std::vector<double> steps = at_.gradient;
  std::vector<char> is_pinned;
  for (std::size_t v = 0; v < steps.size(); ++v)
    is_pinned.push_back(at_.shared[v] == (steps[v] > 0 ? sharing_->lower : sharing_->upper)[v]);
  const EnvelopeFactor factor(map_->envelope, at_.curvature, is_pinned);
  factor.solve(steps);
  const std::vector<double> inverse = factor.inverse();
  const double unit =
      likelihood_unit(sharing_->curves, at_.value, static_cast<std::size_t>(points()));
  for (std::size_t v = 0; v < steps.size(); ++v) {
    const double variance = unit * inverse[map_->envelope.offset[v] + static_cast<int>(v)];
    steps[v] = variance > 0 && map_->is_grouped(map_->place_of(v))
                   ? std::abs(steps[v]) / std::sqrt(variance)
                   : 0;
  }
  const double least = std::max(kUnsettledStep, std::ranges::max(steps) / 2);
  Curves unsettled = included_curves();
  std::erase_if(unsettled, [&](std::size_t k) {
    return std::ranges::none_of(sharing_->shared, [&](std::size_t i) {
      return steps[sharing_->value_of(at_.curves.rows[k], i)] >= least;
    });
  });
  if (unsettled.empty() || 2 * unsettled.size() > included()) return false;
  for (const std::size_t k : unsettled) is_included_[k] = 0, at_.curves.status[k] = status;
  reduce(at_);
  trial_.shared.clear();
  return true;
}

void SharedCost::hold(const Held& held) {
  held_ = held;
  refresh();
}

double SharedCost::points() const {
  double sum = 0;
  for (std::size_t k = 0; k < size(); ++k)
    sum += is_included(k) ? static_cast<double>(at_.points[k]) : 0;
  return sum;
}

void SharedCost::refresh() {
  solve_and_reduce(at_);
  trial_.shared.clear();
}

bool SharedCost::is_resolved(const Point& point, std::size_t s) const {
  double diagonal = 0;
  for (std::size_t k = 0; k < s; ++k)
    diagonal +=
        triangle_entry(point.curvature, k, k) * std::pow(triangle_entry(point.curvature, s, k), 2);
  return triangle_entry(point.curvature, s, s) > kUnresolvedShare * diagonal;
}

bool SharedCost::resolves_shared() const {
  for (std::size_t s = 0; s < count_; ++s) {
    if (sharing_->lower[s] < sharing_->upper[s] && !is_resolved(at_, s)) return false;
  }
  return true;
}

// Rounding in the gradient must not drive a step along a direction that the factor leaves open.
double SharedCost::write(std::span<const double> shared, std::span<double> gradient,
                         std::span<double> curvature) {
  const Point& point = evaluate(shared);
  std::ranges::copy(point.curvature, curvature.begin());
  std::ranges::copy(point.gradient, gradient.begin());
  if (map_->has_groups()) {
    const double ridge = std::max(kGroupRidge, kRidgeErrors * core::Tuning<double>::epsilon *
                                                   static_cast<double>(shared.size()));
    for (int v = 0; v < std::ssize(shared); ++v) {
      double& diagonal = curvature[map_->envelope.offset[v] + v];
      diagonal = diagonal > 0 ? diagonal * (1 + ridge) : 1;
    }
    return point.value;
  }
  std::vector<double> solved = point.gradient;
  for (std::size_t s = 0; s < count_; ++s) {
    for (std::size_t k = 0; k < s; ++k)
      solved[s] -= triangle_entry(point.curvature, s, k) * solved[k];
    if (is_resolved(point, s)) continue;
    for (std::size_t i = s; i < count_; ++i)
      gradient[i] -= (i == s ? 1 : triangle_entry(point.curvature, i, s)) * solved[s];
  }
  return point.value;
}

}  // namespace superlin::detail
