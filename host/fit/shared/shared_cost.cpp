#include "fit/shared/shared_cost.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/step/orthogonal.hpp"
#include "solve/constraints/lagrangian.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kCurvesInASubBatch = 1 << 15, kOwnIterations = 200;
/// Each such block is stacked by one thread, so that no sum depends on the number of threads.
constexpr std::size_t kCurvesInABlock = 256;
/// A curve whose own Gauss-Newton step promises more than this share of its cost is not at a smooth
/// minimum, and cannot take that step.
constexpr double kSettledGain = 1e-6;
/// Another minimum must be lower by this share of the curve's cost, and this one of the total.
constexpr double kLowerShare = 1e-5, kLowerShareOfAll = 1e-9;
/// A pivot of the stacked triangle that is this share of its diagonal entry is rounding.
constexpr double kUnresolvedShare = 1e-24;

double triangle_entry(const std::vector<double>& triangle, std::size_t i, std::size_t k) {
  return triangle[i * (i + 1) / 2 + k];
}

}  // namespace

SharedCost::SharedCost(Sharing& sharing, SubBatch starts, std::vector<double> shared)
    : sharing_(&sharing),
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
  const bool has_own_bounds =
      batch.lower.stride + batch.upper.stride > 0 || held_ || !batch.function->constraints.empty();
  if (sub_batch.size() > 0 && !has_own_bounds) return sub_batch.add(fit, {x, n_});
  const std::span<double> start = sub_batch.add_with_bounds(batch, fit, {x, n_});
  for (std::size_t s = 0; s < count_; ++s) {
    start[sharing_->shared[s]] = shared[s];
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
  runner.solve(sub_batch, *runner.batch().function, solver);
}

// A prediction can be far off for a curve that hardly sees one of its parameters, so a curve that
// fails from there begins again from where it stood.
void SharedCost::settle(Point& point, bool is_predicted) {
  SubBatch& curves = point.curves;
  for (std::size_t first = 0; first < size(); first += kCurvesInASubBatch) {
    std::vector<std::size_t> open, failed;
    SubBatch sub_batch, again;
    for (std::size_t k = first; k < std::min(first + kCurvesInASubBatch, size()); ++k) {
      if (!is_included(k)) continue;
      add_start(k, &curves.x[k * n_], point.shared, sub_batch);
      open.push_back(k);
    }
    solve_curves(sub_batch);
    for (std::size_t at = 0; at < open.size(); ++at) {
      curves.copy_result(open[at], sub_batch, at);
      if (sub_batch.converged(at) || !is_predicted) continue;
      add_start(open[at], &at_.curves.x[open[at] * n_], point.shared, again);
      failed.push_back(open[at]);
    }
    solve_curves(again);
    for (std::size_t at = 0; at < failed.size(); ++at) {
      if (again.rank(at) < curves.rank(failed[at])) curves.copy_result(failed[at], again, at);
    }
  }
}

/// Calls `visit(its block, k, factor, cells)`.
void SharedCost::factorise_curves(Point& point, const auto& visit) {
  const Batch& batch = sharing_->curves;
  const SubBatch& curves = point.curves;
  const auto prepared = batch.prepared;
  const std::vector<Constraint>& constraints = batch.function->constraints;
  const auto factorise = [&](Factor& factor, std::size_t k, auto cells, std::size_t points) {
    const Factor::Place place{curves.rows[k], &curves.x[k * n_], curves.converged(k)};
    for (std::size_t j = 0; j < constraints.size(); ++j)
      factor.is_binding[j] = constraints[j].relation == Relation::equal ||
                             curves.multipliers[k * constraints.size() + j] != 0;
    factor.assign_roles(place, prepared->program, cells);
    for (const std::size_t i : sharing_->own) {
      const bool is_held = place.x[i] <= batch.lower[place.fit][i] ||
                           place.x[i] >= batch.upper[place.fit][i] ||
                           (held_ && held_->curve == k && held_->parameter == i);
      if (is_held) factor.roles[i] = Role::fixed;
    }
    factor.compute(place, prepared->program, cells, points);
    visit(k / kCurvesInABlock, k, factor, cells);
  };
  point.points.resize(size());
  const std::size_t blocks = (size() + kCurvesInABlock - 1) / kCurvesInABlock;
  in_parallel(blocks, sharing_->curve_runner.threads(), 2, [&](std::size_t first, std::size_t end) {
    Factor factor(batch, sharing_->shared);
    LaneEvaluator evaluator(batch, prepared, size());
    first *= kCurvesInABlock;
    evaluator.for_each(
        first, std::min(end * kCurvesInABlock, size()),
        [&](std::size_t k) { return curves.rows[k]; },
        [&](std::size_t k) { return &curves.x[k * n_]; },
        [&](std::size_t k, auto cells) {
          point.points[k] = evaluator.usable((k - first) % evaluator.lanes());
          if (is_included(k)) factorise(factor, k, cells, point.points[k]);
        });
  });
}

// Following the own parameters' slopes takes out what their solve left of the gradient.
void SharedCost::add_gradient(Point& point, std::size_t k, const Factor& factor,
                              core::Strided<double> cells, double* sum) const {
  const Frame& frame = sharing_->curves.program().frame;
  const auto gradient = cells + frame.gradient();
  double gain = 0;
  for (std::size_t j = 0; j < factor.rank; ++j) {
    double step = 0;
    for (const std::size_t i : sharing_->own)
      step += factor.inverse[i * n_ + j] == 0 ? 0 : factor.inverse[i * n_ + j] * gradient[i];
    gain += step * step;
  }
  const bool is_smooth =
      point.curves.converged(k) &&
      (gain <= kSettledGain * cells[frame.value()] || sharing_->curves.spec.noisy_step > 0);
  const std::vector<double>& slopes = is_smooth ? factor.slopes : factor.forced_slopes;
  double* kept = point.slopes.data() + k * sharing_->own.size() * count_;
  for (std::size_t s = 0; s < count_; ++s) sum[s] += gradient[sharing_->shared[s]];
  for (const std::size_t i : sharing_->own) {
    for (std::size_t s = 0; s < count_; ++s) {
      *kept++ = slopes[i * count_ + s];
      if (slopes[i * count_ + s] != 0) sum[s] += slopes[i * count_ + s] * gradient[i];
    }
  }
}

void SharedCost::reduce(Point& point) {
  point.value = 0;
  for (std::size_t k = 0; k < size(); ++k) {
    if (is_included(k))
      point.value += point.curves.has_usable_value(k) ? point.curves.value[k] : std::nan("");
  }
  const int count = static_cast<int>(count_);
  const std::size_t entries = count_ * (count_ + 1) / 2,
                    blocks = (size() + kCurvesInABlock - 1) / kCurvesInABlock;
  point.triangle.assign(entries, 0);
  point.gradient.assign(count_, 0);
  point.slopes.resize(size() * sharing_->own.size() * count_);
  point.is_determined.resize(size());
  if (std::isnan(point.value)) return;
  std::vector triangles(blocks, point.triangle), gradients(blocks, point.gradient);
  factorise_curves(point, [&](std::size_t block, std::size_t k, Factor& factor, auto cells) {
    for (std::size_t at = 0; at < factor.trailing.size(); at += count_)
      core::rotate_in<double>(count, 1, &factor.trailing[at], triangles[block].data());
    point.is_determined[k] = std::ranges::count(factor.roles, Role::undetermined) == 0;
    add_gradient(point, k, factor, cells, gradients[block].data());
  });
  std::vector<double> row(count_);
  for (std::size_t block = 0; block < blocks; ++block) {
    for (std::size_t k = 0; k < count_; ++k) {
      point.gradient[k] += gradients[block][k];
      for (std::size_t i = k; i < count_; ++i)
        row[i] = i == k ? 1 : triangle_entry(triangles[block], i, k);
      core::rotate_in<double>(count, triangle_entry(triangles[block], k, k), row.data(),
                              point.triangle.data());
    }
  }
}

void SharedCost::begin() {
  std::ranges::fill(is_included_, 1);
  settle(at_, false);
  for (std::size_t k = 0; k < size(); ++k) is_included_[k] = at_.curves.has_usable_value(k);
  reduce(at_);
  trial_.shared.clear();
}

const SharedCost::Point& SharedCost::evaluate(std::span<const double> shared) {
  if (std::ranges::equal(shared, at_.shared)) return at_;
  if (std::ranges::equal(shared, trial_.shared)) return trial_;
  trial_.shared.assign(shared.begin(), shared.end());
  trial_.curves = at_.curves;
  const double* slope = at_.slopes.data();
  for (std::size_t k = 0; k < size(); ++k) {
    for (const std::size_t i : sharing_->own) {
      for (std::size_t s = 0; s < count_; ++s, ++slope)
        trial_.curves.x[k * n_ + i] += is_included(k) ? *slope * (shared[s] - at_.shared[s]) : 0;
    }
  }
  settle(trial_, true);
  reduce(trial_);
  if (!(trial_.value <= at_.value)) return trial_;
  std::swap(at_, trial_);
  return at_;
}

void SharedCost::move_to(std::span<const double> shared) {
  if (&evaluate(shared) == &trial_) std::swap(at_, trial_);
}

bool SharedCost::try_starts(const SubBatch& starts) {
  SubBatch sub_batch;
  for (std::size_t at = 0; at < starts.size(); ++at)
    add_start(starts.rows[at], &starts.x[at * n_], at_.shared, sub_batch);
  solve_curves(sub_batch);
  SubBatch& curves = at_.curves;
  bool is_lower = false;
  sub_batch.for_each_lowest([&](std::size_t at) {
    const std::size_t k = starts.rows[at];
    const double margin = kLowerShare * curves.value[k] + kLowerShareOfAll * at_.value;
    const bool mends = sub_batch.converged(at) && !curves.converged(k);
    if (!sub_batch.has_usable_value(at) ||
        (is_included(k) && !(sub_batch.value[at] < curves.value[k] + (mends ? margin : -margin))))
      return;
    curves.copy_result(k, sub_batch, at);
    is_included_[k] = 1;
    is_lower = true;
  });
  if (!is_lower) return false;
  reduce(at_);
  trial_.shared.clear();
  return true;
}

bool SharedCost::leave_out_failures() {
  const Batch& batch = sharing_->curves;
  const std::size_t before = included();
  for (std::size_t k = 0; k < size(); ++k) {
    if (!is_included(k)) continue;
    Status& status = at_.curves.status[k];
    const std::size_t fit = at_.curves.rows[k];
    const std::size_t free = std::ranges::count_if(
        sharing_->own, [&](std::size_t i) { return batch.lower[fit][i] < batch.upper[fit][i]; });
    if (at_.is_determined[k] == 0 && at_.points[k] < free) status = Status::too_few_points;
    if (at_.is_determined[k] == 0 && status == Status::converged) status = Status::singular;
    is_included_[k] = status == Status::converged;
  }
  if (included() == before) return false;
  reduce(at_);
  trial_.shared.clear();
  return true;
}

void SharedCost::hold(const Held& held) {
  held_ = held;
  settle(at_, false);
  reduce(at_);
  trial_.shared.clear();
}

bool SharedCost::is_resolved(const Point& point, std::size_t s) const {
  double diagonal = 0;
  for (std::size_t k = 0; k < s; ++k)
    diagonal +=
        triangle_entry(point.triangle, k, k) * std::pow(triangle_entry(point.triangle, s, k), 2);
  return triangle_entry(point.triangle, s, s) > kUnresolvedShare * diagonal;
}

void SharedCost::write_residuals(std::span<const double> shared, std::span<double> out) {
  const Point& point = evaluate(shared);
  std::vector<double> solved = point.gradient;
  double rest = 2 * point.value;
  for (std::size_t s = 0; s < count_; ++s) {
    for (std::size_t k = 0; k < s; ++k)
      solved[s] -= triangle_entry(point.triangle, s, k) * solved[k];
    out[s] =
        is_resolved(point, s) ? solved[s] / std::sqrt(triangle_entry(point.triangle, s, s)) : 0;
    rest -= out[s] * out[s];
  }
  // Far from the minimum of a deviance, the Gauss-Newton step can promise more than the whole cost.
  out[count_] = rest < 0 ? 0 : std::sqrt(rest);
}

void SharedCost::write_jacobian(std::span<const double> shared, std::span<double> out) {
  const Point& point = evaluate(shared);
  for (std::size_t k = 0; k < count_; ++k) {
    const double length = std::sqrt(triangle_entry(point.triangle, k, k));
    for (std::size_t i = k; i < count_; ++i)
      out[k * count_ + i] = i == k ? length : length * triangle_entry(point.triangle, i, k);
  }
}

}  // namespace superlin::detail
