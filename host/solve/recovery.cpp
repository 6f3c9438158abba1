#include "solve/recovery.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "core/batch/outcome.hpp"
#include "engine/dispatch/plan.hpp"
#include "engine/dispatch/starts.hpp"
#include "engine/selection.hpp"
#include "solve/remedies/asymptote.hpp"
#include "solve/remedies/edge.hpp"
#include "solve/remedies/order.hpp"
#include "solve/remedies/plateau.hpp"
#include "solve/remedies/smoothing.hpp"
#include "solve/remedies/valley.hpp"

namespace superlin::detail {
namespace {

using Problems = std::vector<std::uint32_t>;
using Verdict = core::Verdict<double>;

/// A fall of the cost by this share shows that a retry has found another end.
constexpr double kClearFall = 1e-10;

void solve_in_double(Reruns& reruns, const Problems& problems) {
  Block& block = reruns.block;
  const std::size_t n = reruns.batch.spec.n;
  for (const std::uint32_t k : problems) {
    if (block.results.converged(k)) continue;
    // Where float has failed, it may also have led astray.
    block.results.iterations[k] = 0;
    std::copy_n(&block.starts[k * n], n, block.results.x(k).begin());
  }
  reruns.resume(Variant::plain, problems);
}

void pass_kinks(Reruns& reruns, const Problems& problems) {
  Results& results = reruns.block.results;
  std::optional<Smoothing> smoothing;
  if (reruns.has(Variant::smoothed)) smoothing.emplace(reruns);
  Problems left = smoothing ? smoothing->improve(problems) : problems;
  std::erase_if(left, [&](std::uint32_t k) {
    return !core::was_interrupted(reruns.batch.spec, results.verdict(k));
  });
  reruns.resume(Variant::plain, left);
  for (const std::uint32_t k : problems) {
    const bool kink = smoothing && results.converged(k) && smoothing->has_kink(k);
    results.on_kink[k] = kink ? 1 : 0;
    if (kink) results.ill_conditioned[k] = 0;
  }
}

void orthogonalise(Reruns& reruns, const Problems& problems) {
  reruns.resume(Variant::orthogonal, problems);
}

void mend(Reruns& reruns, const Problems& problems);

/// Each retry is mended like a first solve, and replaces its fit's result only where it ends lower.
template <auto kPlan>
void retry(Reruns& reruns, const Problems& problems) {
  Results& results = reruns.block.results;
  const std::vector<Retry> retries = kPlan(reruns.batch, reruns.block, problems);
  if (retries.empty()) return;
  Block draft = reruns.block;
  Problems retried;
  for (const Retry& again : retries) {
    retried.push_back(again.index);
    std::ranges::copy(again.x, draft.results.x(again.index).begin());
  }
  Reruns of_draft = reruns.for_draft(draft);
  of_draft.run_all(Variant::plain, draft, retries);
  mend(of_draft, retried);
  for (const Retry& again : retries) {
    const std::uint32_t k = again.index;
    if (!(draft.results.value[k] < results.value[k] - kClearFall * std::abs(results.value[k])) ||
        !(draft.results.converged(k) || again.looks_sound))
      continue;
    results.copy_row(k, draft.results);
    reruns.block.ranking.clear();
  }
}

/// Any fit that needed a recovery may have begun badly. Each plan of retries looks closer.
bool may_have_begun_badly(const core::Spec& spec, const Verdict& verdict) {
  return spec.watches_conditioning && !verdict.status.is(core::Status::non_finite) &&
         verdict.iterations < spec.max_iterations;
}

bool may_end_on_asymptote(const core::Spec& spec, const Verdict& verdict) {
  return spec.watches_conditioning && verdict.status.is(core::Status::converged) &&
         !(spec.kinks && verdict.on_kink);
}

/// An earlier remedy may have converged there, with steps that the edge had all but stopped.
bool may_be_at_edge(const core::Spec& spec, const Verdict& verdict) {
  return core::met_edge(spec, verdict) ||
         (spec.has_edge && verdict.status.is(core::Status::converged) && !verdict.on_kink);
}

bool may_have_changed_order(const core::Spec& spec, const Verdict& verdict) {
  return spec.watches_conditioning && verdict.status.is(core::Status::converged);
}

struct Remedy {
  bool (*has_symptom)(const core::Spec&, const Verdict&);
  /// Transforms the problems, solves them together, and keeps the results that pass its test.
  void (*apply)(Reruns&, const Problems&);
};

/// In this order, each row sees the results of those before it.
constexpr Remedy kRemedies[] = {
    {core::is_slow<core::Spec>, follow_valleys},
    {core::met_kink<core::Spec>, pass_kinks},
    {core::needs_more_precision<core::Spec>, orthogonalise},
    // A Poisson fit leaves its valley early, in case a mean is at 0, so its slide is judged here.
    {core::met_edge<core::Spec>, mark_asymptotes},
    {may_be_at_edge, approach_edge},
    {may_end_on_asymptote, mark_asymptotes},
    {may_have_begun_badly, retry<retries_of_zero_starts>},
    {may_have_begun_badly, retry<retries_from_ends>},
    {may_have_begun_badly, retry<retries_from_plateaus>},
    {may_have_changed_order, restore_order},
};
/// So many rows mend a solve. The others begin anew, and are themselves mended.
constexpr std::size_t kMendingRows = 6;

void apply(std::span<const Remedy> remedies, Reruns& reruns, const Problems& problems) {
  core::Spec spec = reruns.batch.spec;
  spec.single = false;
  for (const Remedy& remedy : remedies) {
    Problems chosen;
    std::ranges::copy_if(problems, std::back_inserter(chosen), [&](std::uint32_t k) {
      return reruns.can_afford(k) && remedy.has_symptom(spec, reruns.block.results.verdict(k));
    });
    if (!chosen.empty()) remedy.apply(reruns, chosen);
  }
}

void mend(Reruns& reruns, const Problems& problems) {
  apply(std::span(kRemedies).first(kMendingRows), reruns, problems);
}

void recover(const Batch& batch, Variants& variants, Block& block, BlockSolver& solver,
             const std::function<bool()>& go_on) {
  Problems needy;
  for (std::uint32_t k = 0; k < block.count; ++k) {
    if (core::needs_recovery(batch.spec, block.results.verdict(k))) needy.push_back(k);
  }
  if (needy.empty()) return;
  Reruns::Means means{variants, solver, go_on, block.results.gradients};
  Reruns reruns(batch, block, means);
  try {
    if (batch.spec.single) solve_in_double(reruns, needy);
    apply(kRemedies, reruns, needy);
  } catch (const Interrupted&) {
    // One remedy may have cured a symptom while later ones are still to come.
    for (const std::uint32_t k : needy) block.results.status[k] = Status::cancelled;
    throw;
  }
  block.results.gradients = means.spent;
}

}  // namespace

void Recovery::complete(Block& block, const std::function<bool()>& go_on) {
  BlockSolver on_this_thread;
  recover(batch_, variants_, block, on_this_thread, go_on);
}

Results Recovery::solve_anew(std::span<const std::size_t> problems, BlockSolver solver,
                             const std::function<bool()>& go_on) const {
  Selection selection(problems);
  const Batch batch = in_double(selection.of(batch_));
  Variants variants(batch);
  // A solver's engines must be destroyed before the batches that they refer to.
  BlockSolver own = std::move(solver);
  Block block;
  block.count = problems.size();
  block.pending.resize(block.count);
  std::iota(block.pending.begin(), block.pending.end(), 0);
  block.starts.resize(block.count * batch.spec.n);
  block.results.resize(batch.spec, block.count);
  draw_starts(batch, block);
  if (!own.solve(batch, block, go_on)) throw Interrupted();
  recover(batch, variants, block, own, go_on);
  return std::move(block.results);
}

std::vector<const Batch*> Recovery::second_batches() {
  if (!in_double_) in_double_ = in_double(batch_);
  std::vector batches{&std::as_const(*in_double_), variants_.find(Variant::plain),
                      variants_.find(Variant::orthogonal),
                      batch_.spec.kinks ? variants_.find(Variant::smoothed) : nullptr,
                      batch_.spec.has_edge ? variants_.find(Variant::barrier) : nullptr};
  std::erase(batches, nullptr);
  return batches;
}

void Recovery::withdraw(Block& block) const {
  for (std::size_t index = 0; index < block.count; ++index) {
    if (core::needs_recovery(batch_.spec, block.results.verdict(index)))
      block.results.status[index] = Status::cancelled;
  }
}

}  // namespace superlin::detail
