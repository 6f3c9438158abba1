#include "inference/draws/sample.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace superlin::detail {
namespace {

/// A row has a score for each half of each chain.
constexpr std::size_t kHalves = 2 * std::size_t{core::kChains};

/// Each half's sum of `term(place)` over so many rows. Floats are quick, and are summed in short
/// runs.
std::array<double, kHalves> sum_by_half(std::size_t rows, const auto& term) {
  constexpr std::size_t kRun = 256;
  std::array<double, kHalves> sums{};
  for (std::size_t first = 0; first < rows; first += kRun) {
    std::array<float, kHalves> own{};
    for (std::size_t row = first; row < std::min(first + kRun, rows); ++row) {
#pragma GCC unroll 32
      for (std::size_t half = 0; half < kHalves; ++half) own[half] += term(row * kHalves + half);
    }
    for (std::size_t half = 0; half < kHalves; ++half) sums[half] += own[half];
  }
  return sums;
}

/// The effective size and R-hat.
std::pair<double, double> judge_chains(std::vector<float> scores) {
  const std::size_t length = scores.size() / kHalves;
  const auto count = static_cast<double>(length), parts = static_cast<double>(kHalves);
  double sum = 0, squares = 0;
  std::array<float, kHalves> means{};
  const auto totals = sum_by_half(length, [&](std::size_t at) { return scores[at]; });
  for (std::size_t half = 0; half < kHalves; ++half) {
    const double mean = totals[half] / count;
    means[half] = static_cast<float>(mean);
    sum += mean, squares += mean * mean;
  }
  for (std::size_t at = 0; at < scores.size(); at += kHalves) {
    for (std::size_t half = 0; half < kHalves; ++half) scores[at + half] -= means[half];
  }
  const auto covariance = [&](std::size_t lag) {
    const float *early = scores.data(), *late = early + lag * kHalves;
    const auto sums =
        sum_by_half(length - lag, [=](std::size_t at) { return early[at] * late[at]; });
    return std::reduce(sums.begin(), sums.end()) / count / parts;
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

double Sample::judge(double wanted, const std::function<bool(std::size_t)>& varies) {
  constexpr double kMostRhat = 1.02, kTailShare = 0.5;
  double done = HUGE_VAL;
  marginals.clear();
  for (std::size_t i = 0; i < width; ++i) {
    const Mixing& mixing = marginals.emplace_back(column(i), chains).mixing();
    if (varies(i))
      done = std::min({done, mixing.ess / wanted, mixing.tail_ess / wanted / kTailShare,
                       mixing.rhat <= kMostRhat ? HUGE_VAL : 0.5});
  }
  return done;
}

Marginal::Marginal(std::vector<double> draws, std::size_t chains)
    : draws_(std::move(draws)), ranks_(draws_.size()) {
  const std::size_t size = draws_.size(), half = size / chains / 2;
  mixing_ = {0, 0, std::nan("")};
  if (!std::ranges::all_of(draws_, [](double x) { return std::isfinite(x); })) {
    counts_[0] = size;
    return;
  }
  std::array<double, kLevels> levels{};
  for (std::size_t k = 0; k < kLevels; ++k)
    levels[k] = draws_[(k * (size - chains) / kLevels / chains) * chains + k % chains];
  std::ranges::sort(levels);
  // Several searches at once hide each other's latency.
  constexpr std::size_t kAtOnce = 8;
  for (std::size_t first = 0; first < size; first += kAtOnce) {
    std::array<double, kAtOnce> own{};
    std::array<std::size_t, kAtOnce> ranks{};
    const std::size_t count = std::min(kAtOnce, size - first);
    for (std::size_t k = 0; k < kAtOnce; ++k) own[k] = draws_[first + std::min(k, count - 1)];
    for (std::size_t step = kLevels / 2; step > 0; step /= 2) {
#pragma GCC unroll 8
      for (std::size_t k = 0; k < kAtOnce; ++k)
        ranks[k] += step * static_cast<std::size_t>(levels[ranks[k] + step] < own[k]);
    }
    for (std::size_t k = 0; k < count; ++k)
      ++counts_[ranks_[first + k] = static_cast<std::uint8_t>(ranks[k])];
  }
  if (chains != core::kChains || half < 4) return;
  std::vector<float> scores(half * kHalves);
  for (std::size_t row = 0; row < 2 * half; ++row) {
    float* own = &scores[row < half ? row * kHalves : (row - half) * kHalves + core::kChains];
    for (std::size_t chain = 0; chain < core::kChains; ++chain)
      own[chain] = static_cast<float>(ranks_[row * core::kChains + chain]) - kLevels / 2.0F;
  }
  const auto [ess, rhat] = judge_chains(scores);
  for (float& score : scores) score *= score;
  const auto [tail_ess, tail_rhat] = judge_chains(std::move(scores));
  mixing_ = {ess, tail_ess, std::max(rhat, tail_rhat)};
}

// Only the draws whose ranks may hold the quantile's two neighbours are put in order.
double Marginal::quantile(double share) const {
  const double place = share * static_cast<double>(draws_.size() - 1);
  const auto below = static_cast<std::size_t>(place),
             above = std::min(below + 1, draws_.size() - 1);
  std::size_t low = 0, before = 0;
  while (before + counts_[low] <= below) before += counts_[low++];
  std::size_t high = low, through = before + counts_[low];
  while (through <= above) through += counts_[++high];
  std::vector<double> near;
  near.reserve(through - before);
  for (std::size_t k = 0; k < draws_.size(); ++k) {
    if (ranks_[k] - low <= high - low) near.push_back(draws_[k]);
  }
  std::ranges::sort(near);
  return std::lerp(near[below - before], near[above - before], place - std::floor(place));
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
