#include "inference/draws/sample.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace superlin::detail {
namespace {

/// Ranks are taken among so many of the draws, which is as good and spares sorting them all.
constexpr std::size_t kRankLevels = 128;

/// The effective size and R-hat of `scores`, which has one chain after another.
std::pair<double, double> judge_chains(std::vector<double> scores, std::size_t chains) {
  const std::size_t length = scores.size() / chains;
  const auto count = static_cast<double>(length), parts = static_cast<double>(chains);
  double sum = 0, squares = 0;
  for (std::size_t chain = 0; chain < chains; ++chain) {
    const std::span own = std::span(scores).subspan(chain * length, length);
    const double mean = std::reduce(own.begin(), own.end()) / count;
    for (double& score : own) score -= mean;
    sum += mean, squares += mean * mean;
  }
  const auto covariance = [&](std::size_t lag) {
    double total = 0;
    for (const double* own = scores.data(); own != scores.data() + scores.size(); own += length)
      total += std::transform_reduce(own, own + length - lag, own + lag, 0.0);
    return total / count / parts;
  };
  const double within = covariance(0) * count / (count - 1);
  const double whole = within * (count - 1) / count + (squares - sum * sum / parts) / (parts - 1);
  const auto correlation = [&](std::size_t lag) {
    return lag == 0 ? 1 : 1 - (within - covariance(lag)) / whole;
  };
  // Geyer's sum of pairs, for as long as they are positive, and never rising.
  double time = -1, last = HUGE_VAL;
  for (std::size_t lag = 0;
       lag + 1 < length && (last = std::min(last, correlation(lag) + correlation(lag + 1))) > 0;
       lag += 2)
    time += 2 * last;
  return {within > 0 ? count * parts / std::max(time, 1 / std::log10(count * parts)) : 0,
          std::sqrt(whole / within)};
}

}  // namespace

std::vector<double> Sample::column(std::size_t i) const {
  std::vector<double> values(size());
  for (std::size_t row = 0; row < values.size(); ++row) values[row] = rows[row * width + i];
  return values;
}

Mixing mixing_of(std::span<const double> draws, std::size_t chains) {
  const std::size_t half = draws.size() / chains / 2;
  if (half < 4 || !std::ranges::all_of(draws, [](double x) { return std::isfinite(x); }))
    return {0, 0, std::nan("")};
  std::vector<double> levels(kRankLevels), ranks(2 * half * chains);
  for (std::size_t k = 0; k < kRankLevels; ++k)
    levels[k] = draws[(k * (draws.size() - chains) / kRankLevels / chains) * chains + k % chains];
  std::ranges::sort(levels);
  for (std::size_t at = 0; at < ranks.size(); ++at) {
    std::size_t rank = 0;
    for (std::size_t step = kRankLevels / 2; step > 0; step /= 2)
      rank += levels[rank + step] < draws[at] ? step : 0;
    ranks[at % chains * 2 * half + at / chains] = static_cast<double>(rank) - kRankLevels / 2.0;
  }
  const auto [ess, rhat] = judge_chains(ranks, 2 * chains);
  for (double& rank : ranks) rank *= rank;
  const auto [tail_ess, tail_rhat] = judge_chains(std::move(ranks), 2 * chains);
  return {ess, tail_ess, std::max(rhat, tail_rhat)};
}

double quantile_of(std::span<double> draws, double share) {
  const double place = share * static_cast<double>(draws.size() - 1);
  const auto below = draws.begin() + static_cast<long>(place);
  std::ranges::nth_element(draws, below);
  return below + 1 == draws.end() ? *below
                                  : std::lerp(*below, *std::min_element(below + 1, draws.end()),
                                              place - std::floor(place));
}

}  // namespace superlin::detail
