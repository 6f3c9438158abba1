#include "solve/rerun.hpp"

#include <algorithm>
#include <cmath>

#include "engine/dispatch/plan.hpp"
#include "superlin/error.hpp"

namespace superlin::detail {
namespace {

/// With its rejected trials, an iteration seldom takes more evaluations than this.
constexpr double kEvaluationsOfAnIteration = 2;

}  // namespace

WarmStart::WarmStart(const Block& block, std::uint32_t number) : index(number) {
  const std::span<const double> x = block.results.x(index);
  reach.resize(x.size());
  for (std::size_t i = 0; i < x.size(); ++i)
    reach[i] = std::max(std::abs(block.starts[index * x.size() + i]), std::abs(x[i]));
}

const Batch* Variants::find(Variant variant) {
  const std::scoped_lock lock(mutex_);
  const auto [found, is_new] = batches_.try_emplace(variant);
  if (!is_new) return found->second.get();
  auto planned = std::make_unique<Batch>(batch_);
  try {
    plan_rerun(variant, *planned);
  } catch (const InputError&) {
    return nullptr;
  }
  return (found->second = std::move(planned)).get();
}

void Reruns::run(Variant variant, Block& draft, std::span<const WarmStart* const> problems) {
  const Batch* resumed = problems.empty() ? nullptr : means_.variants.find(variant);
  if (resumed == nullptr) return;
  Results& results = draft.results;
  const std::size_t width = resumed->start_width();
  Block& again = means_.again;
  if (again.count == 0) {
    again.first = draft.first, again.count = draft.count;
    again.starts.resize(draft.count * width);
    again.results.resize(resumed->spec, draft.count);
  }
  again.pending.clear(), again.trace.clear();
  // The batch has one limit of iterations. A problem that may take fewer starts nearer to it.
  std::vector<std::uint32_t> skipped;
  skipped.reserve(problems.size());
  for (const WarmStart* problem : problems) {
    const std::uint32_t k = problem->index;
    const double left = static_cast<double>(batch.spec.max_iterations) - results.iterations[k];
    const double affordable =
        std::max(std::ceil((batch.budget - means_.spent[k]) / kEvaluationsOfAnIteration), 0.0);
    skipped.push_back(
        static_cast<std::uint32_t>(left - std::min({left, affordable, problem->most_iterations})));
    double* start = std::ranges::copy(results.x(k), &again.starts[k * width]).out;
    start = std::ranges::copy(problem->reach, start).out;
    start[0] = results.iterations[k] + skipped.back();
    start[1] = problem->mu;
    again.pending.push_back(k);
  }
  if (!means_.solver.solve(*resumed, again, means_.go_on)) throw Interrupted();

  for (std::size_t at = 0; at < problems.size(); ++at) {
    const std::uint32_t k = problems[at]->index;
    means_.spent[k] += again.results.gradients[k];
    again.results.iterations[k] -= skipped[at];
    again.results.hessians[k] += results.hessians[k];
    again.results.factorisations[k] += results.factorisations[k];
    results.copy_row(k, again.results);
  }
  draft.trace.insert(draft.trace.end(), again.trace.begin(), again.trace.end());
  draft.ranking.clear();
}

void Reruns::resume(Variant variant, std::span<const std::uint32_t> problems) {
  std::vector<WarmStart> warm_starts;
  for (const std::uint32_t k : problems) warm_starts.emplace_back(block, k);
  run_all(variant, block, warm_starts);
}

}  // namespace superlin::detail
