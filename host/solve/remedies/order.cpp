#include "solve/remedies/order.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "model/structure.hpp"

namespace superlin::detail {
namespace {

/// As a share of the value, what rounding may add to it in another order.
constexpr double kReorderingSlack = 1e-9;

Rearrangement into_order_of(const Structure& structure, std::span<const double> start,
                            std::span<const double> x) {
  Rearrangement source(x.size());
  std::iota(source.begin(), source.end(), 0);
  for (const Components& parts : structure.families) {
    const std::size_t key = structure.key_of(parts[0]);
    const auto sorted = [&](std::span<const double> values, std::vector<std::size_t> order) {
      std::ranges::stable_sort(order, {}, [&](std::size_t k) { return values[parts[k][key]]; });
      return order;
    };
    std::vector<std::size_t> order(parts.size());
    std::iota(order.begin(), order.end(), 0);
    // Components that start alike stay as they are.
    const std::vector<std::size_t> found = sorted(x, order), wanted = sorted(start, found);
    for (std::size_t rank = 0; rank < parts.size(); ++rank) order[wanted[rank]] = found[rank];
    rearrange(parts, order, source);
  }
  return source;
}

}  // namespace

void restore_order(Reruns& reruns, const std::vector<std::uint32_t>& fits) {
  const Batch& batch = reruns.batch;
  const auto structure = structure_of(*batch.function);
  if (structure->families.empty()) return;
  Results& results = reruns.block.results;
  const std::size_t n = batch.spec.n;
  Block draft = reruns.block;
  std::vector<WarmStart> moved;
  for (const std::uint32_t k : fits) {
    const std::span<const double> x = results.x(k);
    const Rearrangement source = into_order_of(*structure, {&draft.starts[k * n], n}, x);
    const std::size_t row = batch.row_of(draft.first + k);
    bool is_inside = true;
    for (std::size_t i = 0; i < n; ++i) {
      const double value = draft.results.x(k)[i] = x[source[i]];
      is_inside = is_inside && value >= batch.lower[row][i] && value <= batch.upper[row][i];
    }
    if (is_inside && !std::ranges::is_sorted(source)) moved.emplace_back(draft, k);
  }
  reruns.for_draft(draft).run_all(Variant::plain, draft, moved);
  for (const WarmStart& fit : moved) {
    const double value = results.value[fit.index];
    if (draft.results.converged(fit.index) &&
        draft.results.value[fit.index] <= value + kReorderingSlack * std::abs(value))
      results.copy_row(fit.index, draft.results);
  }
}

}  // namespace superlin::detail
