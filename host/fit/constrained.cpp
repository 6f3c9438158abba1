#include "fit/constrained.hpp"

#include <algorithm>
#include <tuple>

#include "fit/sweep.hpp"
#include "passes/constraints/lagrangian.hpp"
#include "passes/constraints/meter.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kFitsInAWave = 8192;

void solve(const Stage& stage, std::size_t begin, std::size_t end, FitResult& result) {
  const std::size_t n = stage.n();
  Wave wave;
  std::vector<double> given(n);
  for (std::size_t k = begin; k < end; ++k) {
    const std::size_t fit = stage.first + k;
    if (result.status[k] == Status::cancelled) continue;
    for (std::size_t i = 0; i < n; ++i)
      given[i] = stage.batch.starts.given_or_fixed(fit, static_cast<int>(i));
    if (stage.batch.starts.is_complete(fit)) wave.add(fit, given);
    if (!std::isnan(result.parameters[k * n])) wave.add(fit, {&result.parameters[k * n], n});
  }
  solve_constrained(stage.waves, wave);
  const auto rank = [&](std::size_t k) {
    return std::tuple(wave.is_feasible[k] != 0               ? 0
                      : wave.status[k] == Status::non_finite ? HUGE_VAL
                                                             : wave.violation[k],
                      wave.value[k] * (wave.status[k] == Status::converged ? 1 : 1 + 1e-6));
  };
  for (std::size_t k = 0; k < wave.size(); ++k) {
    if (k > 0 && wave.rows[k - 1] == wave.rows[k] && !(rank(k) < rank(k - 1))) continue;
    const std::size_t own = wave.rows[k] - stage.first;
    result.status[own] = wave.status[k];
    result.iterations[own] = wave.iterations[k];
    result.kink[own] = wave.kink[k];
    result.violation[own] = wave.violation[k];
    std::copy_n(&wave.x[k * n], n, &result.parameters[own * n]);
  }
}

/// The covariance is the inverse of the information within the equalities: the corner of the
/// inverse of [H A^T; A 0]. Adding A^T A to H changes nothing there, and fills in what the data
/// leave open. Returns the number of independent equalities.
std::size_t invert(const Stage& stage, std::size_t k, std::span<const double> information,
                   const std::vector<double>& rows, double* inverse) {
  const std::size_t n = stage.n(), count = rows.size() / n;
  Sweep system(n + count);
  system.load(n, information, std::vector<double>(n));
  std::vector<double> weights(count);
  for (std::size_t r = 0; r < count; ++r) {
    for (std::size_t i = 0; i < n; ++i)
      weights[r] += stage.is_fixed(k, i) || !(system(i, i) > 0)
                        ? 0
                        : rows[r * n + i] * rows[r * n + i] / system(i, i);
  }
  for (std::size_t r = 0; r < count; ++r) {
    for (std::size_t i = 0; i < n; ++i) {
      system.set(n + r, i, rows[r * n + i]);
      for (std::size_t j = 0; j <= i; ++j)
        system.set(
            i, j,
            system(i, j) + rows[r * n + i] * rows[r * n + j] / (weights[r] > 0 ? weights[r] : 1));
    }
  }
  std::vector<core::Role> roles(n);
  for (std::size_t i = 0; i < n; ++i)
    roles[i] = stage.is_fixed(k, i) ? core::Role::fixed
               : system.sweep(i)    ? core::Role::free
                                    : core::Role::undetermined;
  // Negated, the matrix is definite in the equalities, so that those can be swept in turn.
  Sweep negated(n + count);
  for (std::size_t i = 0; i < n + count; ++i) {
    for (std::size_t j = 0; j <= i; ++j) negated.set(i, j, -system(i, j));
  }
  std::vector<double> before(n);
  for (std::size_t i = 0; i < n; ++i) before[i] = negated(i, i);
  std::size_t independent = 0;
  for (std::size_t r = 0; r < count; ++r) independent += negated.sweep(n + r) ? 1 : 0;
  for (std::size_t i = 0; i < n; ++i) {
    if (roles[i] == core::Role::free && negated(i, i) < 1e-12 * before[i])
      roles[i] = core::Role::fixed;
    for (std::size_t j = 0; j < n; ++j) inverse[i * n + j] = negated(i, j);
  }
  core::mark_roles(static_cast<int>(n), roles.data(), inverse);
  return independent;
}

std::vector<std::vector<double>> equality_rows(const Stage& stage, const FitResult& result) {
  const std::size_t n = stage.n();
  const auto& constraints = stage.batch.function->constraints;
  std::vector<std::size_t> place;
  std::size_t count = 0;
  for (const Constraint& constraint : constraints)
    place.push_back(constraint.relation == Relation::equal ? count++ : SIZE_MAX);
  Wave all;
  for (std::size_t k = 0; k < stage.count; ++k)
    all.add(stage.first + k, {&result.parameters[k * n], n});
  std::vector<std::vector<double>> rows(stage.count, std::vector<double>(count * n));
  const Meter meter(stage.batch);
  meter.measure(all, stage.waves.threads(), [&](std::size_t k, const Measurement& found) {
    for (std::size_t s = 0; s < found.slopes.size(); ++s) {
      const auto [of, by] = meter.slopes()[s];
      if (place[of] != SIZE_MAX) rows[k][place[of] * n + by] = found.slopes[s];
    }
  });
  return rows;
}

}  // namespace

void constrain_fits(const Stage& stage, FitResult& result) {
  const std::size_t n = stage.n();
  result.violation.assign(stage.count, std::nan(""));
  for (std::size_t k = 0; k < stage.count; k += kFitsInAWave) {
    stage.waves.done = k;
    solve(stage, k, std::min(k + kFitsInAWave, stage.count), result);
  }
  const auto rows = equality_rows(stage, result);
  const Frame& frame = stage.batch.program().frame;
  stage.evaluate(result.parameters, [&](std::size_t k, auto cells, std::size_t points) {
    std::vector<double> information(stage.batch.spec.entries);
    for (std::size_t entry = 0; entry < information.size(); ++entry)
      information[entry] = cells[frame.hessian() + entry];
    auto& dof = result.dof[k] = static_cast<std::int64_t>(
        points + invert(stage, k, information, rows[k], &result.covariance[k * n * n]));
    for (std::size_t i = 0; i < n; ++i) dof -= stage.is_fixed(k, i) ? 0 : 1;
    result.rss[k] = cells[frame.magnitude()];
    if (dof < 0) result.status[k] = Status::too_few_points;
    finish_errors(stage, k, 2 * cells[frame.value()], dof, result);
  });
}

}  // namespace superlin::detail
