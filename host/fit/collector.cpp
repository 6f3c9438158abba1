#include "fit/collector.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>

#include "base/machine.hpp"

namespace superlin::detail {
namespace {

template <class Visit>
void for_each_array(FitResult& result, Visit& visit) {
  Statistics& statistics = result.statistics;
  visit(result.status), visit(result.dof), visit(result.iterations);
  Draws& draws = result.draws;
  visit(result.hits), visit(result.response_points), visit(draws.ok), visit(draws.failed);
  visit(statistics.points), visit(statistics.has_unknown_spread), visit(result.derived_intervals);
  for (auto* flags : {&result.kink, &result.interval_at_bound, &statistics.at_bound}) visit(*flags);
  for (auto* numbers : {&result.parameters,
                        &result.standard_errors,
                        &result.covariance,
                        &result.rss,
                        &result.violation,
                        &result.derived,
                        &result.derived_errors,
                        &result.intervals,
                        &statistics.cost,
                        &statistics.reduced_chi2,
                        &statistics.r_squared,
                        &statistics.aic,
                        &statistics.bic,
                        &statistics.correlation,
                        &statistics.log_likelihood,
                        &result.robust_variance,
                        &result.response_rss,
                        &draws.mean,
                        &draws.sd,
                        &draws.median,
                        &draws.ess,
                        &draws.rhat,
                        &draws.kept,
                        &draws.derived_intervals})
    visit(*numbers);
}

}  // namespace

FitCollector::FitCollector(const Batch& batch, std::size_t first, std::size_t end,
                           std::optional<DeviceColumns> on_device)
    : batch_(batch), n_(batch.spec.n), first_(first), on_device_(std::move(on_device)) {
  const std::size_t fits = end - first, all_fits = batch.problems / batch.group(),
                    matrix = batch.wanted.covariance ? n_ * n_ : 0,
                    real_rows = on_device_ ? 0 : fits;
  require_memory(static_cast<double>(all_fits) * static_cast<double>(8 * (2 * n_ + matrix + 3)),
                 "the results of the fits");
  // take() blanks the rows that are still cancelled then.
  fill_large(result_.status, fits, Status::cancelled);
  resize_unwritten(result_.parameters, real_rows * n_);
  resize_unwritten(result_.standard_errors, real_rows * n_);
  resize_unwritten(result_.covariance, real_rows * matrix);
  resize_unwritten(result_.rss, real_rows);
  resize_unwritten(result_.dof, fits);
  resize_unwritten(result_.iterations, fits);
  resize_unwritten(result_.kink, fits);
  columns_ = columns_of(result_);
  if (on_device_) on_device_->point_to_host(columns_);
  errors_.emplace(result_, columns_, n_);
  if (batch.group() > 1) best_.assign(fits, {HUGE_VAL, SIZE_MAX});
  if (batch.wanted.hits) hits_.resize(fits);
}

void FitCollector::collect(Block& block) {
  const Results& results = block.results;
  std::vector<Winner> winners;
  winners.reserve(block.count);
  std::size_t dropped = 0;
  double evaluations = 0;
  // With one start each, blocks write to different fits.
  std::unique_lock lock(mutex_, std::defer_lock);
  if (batch_.group() > 1) lock.lock();
  for (std::size_t index = 0; index < block.count; ++index) {
    const std::size_t problem = block.first + index, fit = batch_.row_of(problem);
    if (results.status[index] == Status::cancelled) {
      if (batch_.keeps_unfinished && std::isfinite(results.value[index]) && !on_device_)
        unfinished_point_.assign(results.x(index).begin(), results.x(index).end());
      continue;
    }
    evaluations += results.gradients[index];
    if (problem == fit * batch_.group())
      dropped += batch_.observations.size(fit) - results.observations[index];
    if (!hits_.empty() && has_value(results.status[index]))
      count_hit(fit, results.value[index], results.observations[index]);
    if (batch_.group() > 1 && !is_best_yet(results, index, problem, fit)) continue;
    if (winners.empty() || winners.back().fit != fit) winners.emplace_back();
    winners.back() = {&results, index, fit};
  }
  if (!winners.empty()) store(winners);
  if (batch_.group() == 1) lock.lock();
  result_.dropped_points += dropped;
  result_.evaluations += static_cast<std::size_t>(evaluations);
  for (std::size_t k = 0; k < winners.size() && on_device_; ++k)
    rows_on_host_.push_back(winners[k].fit);
}

void FitCollector::collect(const ReducedResults& reduced) {
  reduced.unpack_fits(n_, columns_, reduced.first - first_);
  if (reduced.is_confirmed != nullptr)
    std::copy_n(reduced.is_confirmed, reduced.count, batch_.wanted.is_confirmed + reduced.first);
  const std::scoped_lock lock(mutex_);
  if (reduced.is_rough && reduced.deferred.size() < reduced.count)
    result_.precision = Precision::single_precision;
  result_.dropped_points += reduced.totals.dropped_observations;
  result_.evaluations += reduced.totals.gradients;
  for (std::size_t k = 0; k < reduced.count && !hits_.empty(); ++k) {
    const std::size_t fit = reduced.first + k;
    if (!has_value(result_.status[fit - first_])) continue;
    std::size_t points = result_.dof[fit - first_];
    for (std::size_t i = 0; i < n_; ++i)
      points += batch_.lower[fit][i] < batch_.upper[fit][i] ? 1 : 0;
    for (const double value : std::span(reduced.start_values + k * batch_.group(), batch_.group()))
      count_hit(fit, value, points);
  }
}

bool FitCollector::is_best_yet(const Results& results, std::size_t k, std::size_t problem,
                               std::size_t fit) {
  const std::pair rank{core::ranking_cost(batch_.spec, results.verdict(k)), problem};
  auto& best = best_[fit - first_];
  best = std::min(best, rank);
  return best == rank;
}

void FitCollector::count_hit(std::size_t fit, double value, std::size_t points) {
  if (hits_.size() == 1 && std::isfinite(value)) result_.start_costs.push_back(2 * value);
  hits_[fit - first_].add(value, points, batch_.wanted.absolute_sigma);
}

bool FitCollector::add_regular(const Winner& winner, RegularFits& fits) {
  const auto [results, k, fit] = winner;
  if (results->status[k] != Status::converged || results->observations[k] <= n_) return false;
  for (std::size_t i = 0; i < n_ && batch_.spec.bounded; ++i) {
    if (batch_.lower[fit][i] == batch_.upper[fit][i]) return false;
  }
  const std::size_t row = fit - first_;
  const int lane = fits.count++;
  fits.rows[lane] = results->x(k).data();
  columns_.store_solution(row, batch_.spec.n, results->verdict(k), fits.rows[lane],
                          results->observations[k], batch_.spec.n);
  fits.variances[lane] = columns_.variance(row, results->value[k], batch_.wanted.absolute_sigma);
  fits.unseen[lane] = std::abs(results->value[k]) * core::Tuning<double>::unseen_share;
  fits.errors[lane] = columns_.errors + row * n_;
  fits.covariances[lane] =
      columns_.covariance == nullptr ? nullptr : columns_.covariance + row * n_ * n_;
  return true;
}

void FitCollector::store(std::span<const Winner> all) {
  const auto inverter = open_inverter(batch_, all.size());
  std::vector<Winner> winners;
  std::optional<Factor> factor;
  std::array<const Winner*, kMostLanes> held{};
  for (auto next = all.begin(); next != all.end();) {
    RegularFits fits;
    for (const auto lanes = static_cast<int>(inverter->lanes());
         next != all.end() && fits.count < lanes; ++next) {
      held[fits.count] = &*next;
      if (!add_regular(*next, fits)) winners.push_back(*next);
    }
    const unsigned served = fits.count > 0 ? inverter->finish(fits) : 0;
    for (int lane = 0; lane < fits.count; ++lane) {
      if ((served >> lane & 1) == 0) winners.push_back(*held[lane]);
    }
  }
  for (auto next = winners.begin(); next != winners.end();) {
    std::size_t lanes = 0;
    for (; next != winners.end() && lanes < inverter->lanes(); ++next) {
      if (!store_solution(*next, inverter->roles(lanes).data())) continue;
      inverter->set(lanes, next->results->after_x(next->index));
      held[lanes++] = &*next;
    }
    inverter->invert();
    for (std::size_t lane = 0; lane < lanes; ++lane)
      store_errors(*held[lane], *inverter, lane, factor);
  }
}

bool FitCollector::store_solution(const Winner& winner, core::Role* roles) {
  const auto [results, k, fit] = winner;
  const core::Verdict<double> verdict = results->verdict(k);
  const double* x = results->x(k).data();
  const int free =
      core::assign_roles(batch_.spec, verdict.value, results->converged(k), x, results->after_x(k),
                         batch_.lower[fit], batch_.upper[fit], roles);
  return columns_.store_solution(fit - first_, batch_.spec.n, verdict, x, results->observations[k],
                                 free);
}

void FitCollector::store_errors(const Winner& winner, Inverter& inverter, std::size_t lane,
                                std::optional<Factor>& factor) {
  const auto [results, k, fit] = winner;
  const std::size_t row = fit - first_;
  const double variance = columns_.variance(row, results->value[k], batch_.wanted.absolute_sigma);
  const std::span<const Role> roles = inverter.roles(lane);
  if (const auto inverse = inverter.inverse(lane);
      inverse && results->status[k] != Status::singular)
    return columns_.store_errors(row, batch_.spec.n, variance, roles.data(), *inverse);
  if (!factor) std::ranges::fill(factor.emplace(batch_).is_binding, 0);
  factor->roles.assign(roles.begin(), roles.end());
  factor->compute_orthogonally({fit, results->x(k).data(), results->converged(k)});
  errors_->store(row, factor->inverse, factor->roles.data(), variance, true);
}

void FitCollector::blank_cancelled() {
  const unsigned char* const end = columns_.status + result_.status.size();
  for (const unsigned char* next = columns_.status; next != end; ++next) {
    next = static_cast<const unsigned char*>(
        std::memchr(next, static_cast<int>(Status::cancelled), end - next));
    if (next == nullptr) break;
    columns_.store_failure(next - columns_.status, batch_.spec.n, core::Status::cancelled);
    columns_.dof[next - columns_.status] = 0;
  }
  std::ranges::copy(unfinished_point_, result_.parameters.begin());
}

FitResult FitCollector::take() {
  blank_cancelled();
  std::ranges::sort(result_.start_costs);
  for (const Hits& hits : hits_) result_.hits.push_back(hits.count());
  if (on_device_) result_.on_device = on_device_->take(std::move(rows_on_host_));
  return std::move(result_);
}

void pack(FitResult& result, Packer& packer) {
  for_each_array(result, packer);
  packer(result.covariance_root);
  packer(result.dropped_points), packer(result.evaluations);
}

void merge_packed(FitResult& result, Unpacker& unpacker) {
  const std::size_t before = result.covariance.size();
  for_each_array(result, unpacker);
  std::vector<double> roots;
  unpacker(roots);
  if (!roots.empty() || !result.covariance_root.empty()) {
    result.covariance_root.resize(result.covariance.size(), std::nan(""));
    std::ranges::copy(roots, result.covariance_root.data() + before);
  }
  std::size_t dropped = 0, evaluations = 0;
  unpacker(dropped), unpacker(evaluations);
  result.evaluations += evaluations;
  result.dropped_points += dropped;
}

void insert_unsolved(FitResult& result, std::span<const std::uint8_t> is_solved, Status status) {
  const std::size_t fits = result.status.size();
  const auto spread = [&]<class T>(std::vector<T>& rows) {
    const std::size_t width = rows.size() / fits;
    T blank{};
    if constexpr (std::is_same_v<T, double>) blank = std::nan("");
    if constexpr (std::is_same_v<T, Status>) blank = status;
    std::vector<T> all(is_solved.size() * width, blank);
    for (std::size_t k = 0, next = 0; k < is_solved.size(); ++k) {
      if (is_solved[k] != 0)
        std::copy_n(rows.data() + next++ * width, width, all.data() + k * width);
    }
    rows = std::move(all);
  };
  for_each_array(result, spread);
  spread(result.covariance_root);
  count_statuses(result);
}

void count_statuses(FitResult& result) {
  result.statuses.clear();
  std::array<std::size_t, static_cast<int>(Status::skipped) + 1> counts{};
  // Incrementing one counter for each fit is slow, so a stretch of equal statuses is added at once.
  constexpr std::size_t kStretch = 256;
  for (std::span<const Status> rest = result.status; !rest.empty();) {
    const auto stretch = rest.first(std::min(kStretch, rest.size()));
    rest = rest.subspan(stretch.size());
    if (std::memcmp(stretch.data(), stretch.data() + 1, stretch.size_bytes() - sizeof(Status)) ==
        0) {
      counts[static_cast<int>(stretch[0])] += stretch.size();
    } else {
      for (const Status status : stretch) ++counts[static_cast<int>(status)];
    }
  }
  for (std::size_t i = 0; i < counts.size(); ++i) {
    if (counts[i] > 0) result.statuses[static_cast<Status>(i)] = counts[i];
  }
}

}  // namespace superlin::detail
