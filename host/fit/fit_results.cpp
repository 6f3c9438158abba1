#include "fit/fit_results.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "base/machine.hpp"
#include "run/driver.hpp"

namespace superlin::detail {
namespace {

using Role = Covariances::Role;

template <class Visit>
void for_each_array(FitResult& result, Visit& visit) {
  visit(result.status);
  visit(result.parameters);
  visit(result.standard_errors);
  visit(result.covariance);
  visit(result.rss);
  visit(result.dof);
  visit(result.iterations);
  visit(result.kink);
}

}  // namespace

FitResults::FitResults(const Batch& batch, const FitOptions& options, std::size_t first,
                       std::size_t end)
    : batch_(batch), options_(options), n_(batch.spec.n), first_(first) {
  const std::size_t fits = end - first, all_fits = batch.problems / batch.group,
                    matrix = options.keep_covariance ? n_ * n_ : 0;
  require_memory(static_cast<double>(all_fits) * static_cast<double>(8 * (2 * n_ + matrix + 3)),
                 "the results of the fits");
  const double missing = std::nan("");
  fill_large(result_.status, fits, Status::cancelled);
  fill_large(result_.parameters, fits * n_, missing);
  fill_large(result_.standard_errors, fits * n_, missing);
  fill_large(result_.covariance, fits * matrix, missing);
  fill_large(result_.rss, fits, missing);
  fill_large(result_.dof, fits, 0);
  fill_large(result_.iterations, fits, 0);
  fill_large(result_.kink, fits, 0);
  if (batch.group > 1) best_.assign(fits, {HUGE_VAL, SIZE_MAX});
}

void FitResults::collect(const Block& block) {
  const Results& results = block.results;
  std::vector<Winner> winners;
  winners.reserve(block.count);
  std::size_t dropped = 0;
  // With one start each, blocks write to different fits.
  std::unique_lock lock(mutex_, std::defer_lock);
  if (batch_.group > 1) lock.lock();
  for (std::size_t index = 0; index < block.count; ++index) {
    const std::size_t problem = block.first + index, fit = batch_.row_of(problem);
    if (results.status[index] == Status::cancelled) continue;
    if (problem == fit * batch_.group)
      dropped += batch_.observations.size(fit) - results.observations[index];
    if (batch_.group > 1 && !is_best_yet(results, index, problem, fit)) continue;
    if (winners.empty() || winners.back().fit != fit) winners.emplace_back();
    winners.back() = {&results, index, fit};
  }
  if (!winners.empty()) store(winners);
  if (batch_.group == 1) lock.lock();
  result_.dropped_points += dropped;
}

/// The lowest cost wins, and a converged start wins what is a tie but for rounding.
bool FitResults::is_best_yet(const Results& results, std::size_t k, std::size_t problem,
                             std::size_t fit) {
  const double cost = results.value[k] * (results.status[k] == Status::converged ? 1 : 1 + 1e-6);
  const bool usable = std::isfinite(cost) && results.status[k] != Status::non_finite;
  const std::pair rank{usable ? cost : HUGE_VAL, problem};
  auto& best = best_[fit - first_];
  best = std::min(best, rank);
  return best == rank;
}

void FitResults::store(std::span<const Winner> winners) {
  Covariances covariances(batch_, winners.size());
  std::array<const Winner*, kMostLanes> held{};
  for (auto next = winners.begin(); next != winners.end();) {
    std::size_t lanes = 0;
    for (; next != winners.end() && lanes < covariances.lanes(); ++next) {
      if (!store_solution(*next, covariances.roles(lanes))) continue;
      covariances.set(lanes, next->results->after_x(next->index));
      held[lanes++] = &*next;
    }
    covariances.invert();
    for (std::size_t lane = 0; lane < lanes; ++lane) store_errors(*held[lane], covariances, lane);
  }
}

/// Returns the number of parameters that are not fixed. The data cannot see a parameter where
/// changing it by its whole size would be lost in the residuals.
std::int64_t FitResults::assign_roles(const Winner& winner, std::span<Role> roles) const {
  const core::Spec& spec = batch_.spec;
  const double *lower = batch_.lower[winner.fit], *upper = batch_.upper[winner.fit];
  const Results& results = *winner.results;
  const std::size_t k = winner.index;
  const double *x = results.x(k).data(), *matrix = results.after_x(k);
  const double unseen = (results.status[k] == Status::converged ? 1e-26 : 1e-12) * results.value[k];
  std::int64_t free = 0;
  for (std::size_t i = 0; i < roles.size(); ++i) {
    const double length = std::max(std::abs(x[i]), 1.0), information = matrix[spec.offset(i) + i];
    // One that a bound holds at zero has no size to compare with.
    const bool sizeless = x[i] == 0 && (lower[i] == 0 || upper[i] == 0);
    const bool seen =
        (sizeless || information * length * length > unseen) && std::isnormal(information);
    roles[i] = lower[i] == upper[i] ? Role::fixed : seen ? Role::free : Role::undetermined;
    free += roles[i] != Role::fixed ? 1 : 0;
  }
  return free;
}

/// False where the fit has no solution.
bool FitResults::store_solution(const Winner& winner, std::span<Role> roles) {
  const Results& results = *winner.results;
  const std::size_t k = winner.index;
  const std::size_t row = winner.fit - first_;
  const auto points = static_cast<std::int64_t>(results.observations[k]);
  const std::int64_t dof = result_.dof[row] = points - assign_roles(winner, roles);
  const Status status = result_.status[row] =
      dof < 0 || points == 0 ? Status::too_few_points : results.status[k];
  if (status == Status::too_few_points || status == Status::non_finite) return false;
  std::ranges::copy(results.x(k), &result_.parameters[row * n_]);
  result_.rss[row] = results.magnitude[k];
  result_.iterations[row] = results.iterations[k];
  result_.kink[row] = results.converged_on_kink(k) ? 1 : 0;
  return true;
}

void FitResults::store_errors(const Winner& winner, Covariances& covariances, std::size_t lane) {
  const std::size_t row = winner.fit - first_;
  const auto inverse = covariances.inverse(lane, winner.fit, winner.results->x(winner.index),
                                           winner.results->converged(winner.index));
  const bool deficient = std::ranges::count(covariances.roles(lane), Role::undetermined) > 0;
  if (deficient && result_.status[row] != Status::max_iterations)
    result_.status[row] = Status::singular;

  const bool absolute = options_.absolute_sigma || options_.loss == Loss::poisson;
  const auto dof = static_cast<double>(result_.dof[row]);
  const double variance = absolute  ? 1
                          : dof > 0 ? 2 * winner.results->value[winner.index] / dof
                                    : std::nan("");
  // A fixed parameter's zeros stay, even where the variance is unknown.
  const auto entry = [&](int k) { return inverse[k] == 0 ? 0 : variance * inverse[k]; };
  const int n = batch_.spec.n;
  double* errors = &result_.standard_errors[row * n_];
  for (int i = 0; i < n; ++i) errors[i] = std::sqrt(entry(i * n + i));
  if (!options_.keep_covariance) return;
  double* covariance = &result_.covariance[row * n_ * n_];
  for (int i = 0; i < n; ++i) {
    for (int j = 0; j <= i; ++j) covariance[i * n + j] = covariance[j * n + i] = entry(i * n + j);
  }
}

void FitResults::pack(Packer& packer) {
  for_each_array(result_, packer);
  packer(result_.dropped_points);
}

void FitResults::merge_packed(Unpacker& unpacker) {
  for_each_array(result_, unpacker);
  std::size_t dropped = 0;
  unpacker(dropped);
  result_.dropped_points += dropped;
}

FitResult FitResults::take() {
  std::array<std::size_t, static_cast<int>(Status::cancelled) + 1> counts{};
  for (const Status status : result_.status) ++counts[static_cast<int>(status)];
  for (std::size_t i = 0; i < counts.size(); ++i) {
    if (counts[i] > 0) result_.statuses[static_cast<Status>(i)] = counts[i];
  }
  return std::move(result_);
}

}  // namespace superlin::detail
