#include "solve/remedies/sizes.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "engine/dispatch/evaluator.hpp"

namespace superlin::detail {
namespace {

// What a parameter's whole size is worth, as a share of the cost: where the damping all but stops
// it, where the check does, and what a retry makes it.
constexpr double kSluggishWorth = 1e-6, kStilledWorth = 1e-22, kRetriedWorth = 0.1;

/// Enlarges `reach` where it is worth less than `least`. `worth` is that of a size of 1.
bool enlarge(double& reach, double worth, double least) {
  if (!(worth > core::Tuning<double>::tiny && worth * reach * reach < least)) return false;
  reach = std::sqrt(kRetriedWorth / worth);
  return true;
}

}  // namespace

std::vector<Retry> retries_of_zero_starts(const Batch& batch, const Block& block,
                                          std::span<const std::uint32_t> fits) {
  const std::size_t n = batch.spec.n;
  std::vector<Retry> retries;
  std::optional<PointEvaluator> evaluator;
  for (const std::uint32_t k : fits) {
    const std::size_t row = batch.row_of(block.first + k);
    const std::span<const double> end = block.results.x(k);
    std::vector<double> start(n);
    std::vector<int> zeros;
    for (int i = 0; i < batch.spec.n; ++i) {
      const double low = batch.lower[row][i], high = batch.upper[row][i];
      start[i] = core::clamped(block.starts[k * n + i], low, high);
      if (start[i] == 0 && low < end[i] && end[i] < high) zeros.push_back(i);
    }
    if (zeros.empty()) continue;
    if (!evaluator) evaluator.emplace(batch, Variant::plain);
    const double* cells = evaluator->at(row, start);
    const Frame& frame = evaluator->frame();
    WarmStart warm_start(block, k);
    for (std::size_t i = 0; i < n; ++i) warm_start.reach[i] = std::abs(start[i]);
    bool has_sluggish = false;
    for (const int i : zeros) {
      const double worth =
          cells[frame.hessian() + batch.spec.offset(i) + i] / std::abs(cells[frame.value()]);
      has_sluggish |= worth * end[i] * end[i] < kSluggishWorth && worth < kRetriedWorth &&
                      enlarge(warm_start.reach[i], worth, kSluggishWorth);
    }
    if (has_sluggish) retries.push_back({std::move(warm_start), std::move(start)});
  }
  return retries;
}

std::vector<Retry> retries_from_ends(const Batch& batch, const Block& block,
                                     std::span<const std::uint32_t> fits) {
  const Results& results = block.results;
  std::vector<Retry> retries;
  for (const std::uint32_t k : fits) {
    const std::size_t row = batch.row_of(block.first + k);
    Retry retry{{block, k}, {results.x(k).begin(), results.x(k).end()}, results.converged(k)};
    bool has_stilled = false;
    for (int i = 0; i < batch.spec.n; ++i) {
      const double worth =
          results.after_x(k)[batch.spec.offset(i) + i] / std::abs(results.value[k]);
      if (batch.lower[row][i] == batch.upper[row][i] ||
          !enlarge(retry.reach[i], worth, kStilledWorth))
        continue;
      has_stilled = true;
      retry.looks_sound = retry.looks_sound && worth > core::Tuning<double>::unseen_share;
    }
    if (has_stilled || results.status[k] == Status::stalled) retries.push_back(std::move(retry));
  }
  return retries;
}

}  // namespace superlin::detail
