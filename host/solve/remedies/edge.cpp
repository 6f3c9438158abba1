#include "solve/remedies/edge.hpp"

#include <algorithm>

namespace superlin::detail {
namespace {

constexpr double kBarrierHeights[] = {1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9};
/// What the last barrier may add to the value.
constexpr double kBarrierSlack = 1e-6;
/// The share of a diagonal entry that capped weights may make up.
constexpr double kCappedShare = 0.01;

/// Returns the fits that need a barrier: those that have not converged, and those that converged
/// with a mean count at 0 and no parameter on a bound. The latter are marked as on a kink.
std::vector<std::uint32_t> flag_converged(Reruns& reruns, std::vector<std::uint32_t> fits) {
  const Batch& batch = reruns.batch;
  Results& results = reruns.block.results;
  EdgeFinder finder(batch);
  std::erase_if(fits, [&](std::uint32_t k) {
    if (results.status[k] != Status::converged) return false;
    // A called cost has no points to look at.
    if (batch.function->called_cost) return true;
    const std::size_t row = batch.row_of(reruns.block.first + k);
    const std::span<const double> x = results.x(k);
    for (std::size_t i = 0; i < x.size(); ++i) {
      const double low = batch.lower[row][i], high = batch.upper[row][i];
      if (low < high && (x[i] <= low || x[i] >= high)) return true;
    }
    results.on_kink[k] = finder.has_mean_at_edge(row, x) ? 1 : 0;
    return results.on_kink[k] == 0;
  });
  return fits;
}

}  // namespace

bool has_mean_at_edge(const Program& program, core::Strided<double> cells) {
  const Frame& frame = program.frame;
  for (int i = 0; i < frame.variables && program.variant == Variant::scatter; ++i) {
    if (cells[frame.extra() + i] > kCappedShare * cells[frame.hessian() + i * (i + 3) / 2])
      return true;
  }
  return false;
}

bool EdgeFinder::has_mean_at_edge(std::size_t row, std::span<const double> x) {
  if (!evaluator_)
    evaluator_.emplace(
        batch_, prepare(*batch_.function, {.loss = Loss::poisson, .variant = Variant::scatter}), 1);
  bool found = false;
  evaluator_->for_each(
      row, row + 1, std::identity(), [&](std::size_t) { return x.data(); },
      [&](std::size_t, auto cells) {
        found = detail::has_mean_at_edge(evaluator_->program(), cells);
      });
  return found;
}

// An interior-point method: each solve begins at the last one's minimiser, with a lower barrier.
void approach_edge(Reruns& reruns, const std::vector<std::uint32_t>& fits) {
  const std::vector<std::uint32_t> problems = flag_converged(reruns, fits);
  if (problems.empty() || !reruns.has(Variant::barrier)) return;
  Block &block = reruns.block, draft = block;
  std::vector<WarmStart> warm_starts;
  for (const std::uint32_t k : problems) warm_starts.emplace_back(block, k);
  for (const double height : kBarrierHeights) {
    for (WarmStart& warm_start : warm_starts) warm_start.mu = height;
    reruns.run_all(Variant::barrier, draft, warm_starts);
  }
  PointEvaluator evaluator(reruns.batch, Variant::plain);
  const Frame& frame = evaluator.frame();
  Results& found = draft.results;
  for (const std::uint32_t k : problems) {
    const double* cells = evaluator.at(reruns.batch.row_of(block.first + k), found.x(k));
    const double slack = found.converged(k) ? kBarrierSlack : 0;
    if (!(cells[frame.value()] <= block.results.value[k] + slack)) continue;
    found.value[k] = cells[frame.value()];
    found.on_kink[k] = 1;
    std::copy_n(cells + frame.hessian(), reruns.batch.spec.entries, found.after_x(k));
    block.results.copy_row(k, found);
  }
}

}  // namespace superlin::detail
