#include "solve/recovery.hpp"

#include <algorithm>

#include "core/batch/outcome.hpp"
#include "solve/smoothing.hpp"
#include "superlin/error.hpp"

namespace superlin::detail {
namespace {

constexpr double kBarrierHeights[] = {1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9};
/// What the last barrier may add to the value.
constexpr double kBarrierSlack = 1e-6;
/// A fall of the cost by this share shows that a retry has found another end.
constexpr double kClearFall = 1e-10;

}  // namespace

const Rerun* Recovery::rerun(Variant variant) {
  const std::scoped_lock lock(mutex_);
  const auto [found, is_new] = reruns_.try_emplace(variant);
  try {
    if (is_new) found->second = std::make_unique<Rerun>(batch_, variant);
  } catch (const InputError&) {
    return nullptr;
  }
  return found->second.get();
}

void Recovery::resume(Variant variant, Block& block, const std::vector<std::uint32_t>& problems,
                      const std::function<bool()>& go_on) {
  if (problems.empty() || rerun(variant) == nullptr) return;
  std::vector<WarmStart> warm_starts;
  for (const std::uint32_t index : problems) warm_starts.emplace_back(block, index);
  std::vector<const WarmStart*> all;
  for (WarmStart& warm_start : warm_starts) all.push_back(&warm_start);
  rerun(variant)->run(block, all, go_on);
}

void Recovery::pass_kinks(Block& block, const std::function<bool()>& go_on) {
  std::vector<std::uint32_t> met;
  for (std::uint32_t index = 0; index < block.count; ++index) {
    if (core::met_kink(batch_.spec, block.results.verdict(index))) met.push_back(index);
  }
  if (met.empty()) return;
  std::optional<Smoothing> smoothing;
  if (rerun(Variant::smoothed) != nullptr)
    smoothing.emplace(batch_, *rerun(Variant::smoothed), *rerun(Variant::plain), block, go_on);
  std::vector<std::uint32_t> left = smoothing ? smoothing->improve(met) : met;
  std::erase_if(left, [&](std::uint32_t index) {
    return !core::was_interrupted(batch_.spec, block.results.verdict(index));
  });
  resume(Variant::plain, block, left, go_on);
  for (const std::uint32_t index : met) {
    const bool kink = smoothing && block.results.converged(index) && smoothing->has_kink(index);
    block.results.on_kink[index] = kink ? 1 : 0;
    if (kink) block.results.ill_conditioned[index] = 0;
  }
}

void Recovery::orthogonalise(Block& block, const std::function<bool()>& go_on) {
  std::vector<std::uint32_t> chosen;
  for (std::uint32_t index = 0; index < block.count; ++index) {
    if (core::needs_more_precision(batch_.spec, block.results.verdict(index)))
      chosen.push_back(index);
  }
  if (batch_.spec.single) {
    for (const std::uint32_t index : chosen) {
      if (block.results.converged(index)) continue;
      // Where float has failed, it may also have led astray.
      block.results.iterations[index] = 0;
      std::copy_n(&block.starts[std::size_t{index} * batch_.spec.n], batch_.spec.n,
                  block.results.x(index).begin());
    }
    resume(Variant::plain, block, chosen, go_on);
    core::Spec in_double = batch_.spec;
    in_double.single = false;
    std::erase_if(chosen, [&](std::uint32_t index) {
      return !core::needs_more_precision(in_double, block.results.verdict(index));
    });
  }
  resume(Variant::orthogonal, block, chosen, go_on);
}

// An interior-point method: each solve begins at the last one's minimiser, with a lower barrier.
void Recovery::approach_edge(Block& block, const std::function<bool()>& go_on) {
  std::vector<WarmStart> warm_starts;
  for (std::uint32_t index = 0; index < block.count; ++index) {
    if (core::met_edge(batch_.spec, block.results.verdict(index)))
      warm_starts.emplace_back(block, index);
  }
  if (warm_starts.empty() || rerun(Variant::barrier) == nullptr) return;
  std::vector<const WarmStart*> all;
  for (const WarmStart& warm_start : warm_starts) all.push_back(&warm_start);
  Block draft = block;
  for (const double height : kBarrierHeights) {
    for (WarmStart& warm_start : warm_starts) warm_start.mu = height;
    rerun(Variant::barrier)->run(draft, all, go_on);
  }
  PointEvaluator evaluator(batch_, Variant::plain);
  const Frame& frame = evaluator.frame();
  Results& found = draft.results;
  for (const WarmStart& warm_start : warm_starts) {
    const std::uint32_t k = warm_start.index;
    const double* cells = evaluator.at(batch_.row_of(block.first + k), found.x(k));
    if (!found.converged(k) || !(cells[frame.value()] <= block.results.value[k] + kBarrierSlack))
      continue;
    found.value[k] = cells[frame.value()];
    found.on_kink[k] = 1;
    std::copy_n(cells + frame.hessian(), batch_.spec.entries, found.after_x(k));
    block.results.copy_row(k, found);
  }
}

void Recovery::mend(Block& block, const std::function<bool()>& go_on) {
  if (batch_.spec.kinks) pass_kinks(block, go_on);
  if (batch_.spec.watches_conditioning) orthogonalise(block, go_on);
  if (batch_.spec.has_edge) approach_edge(block, go_on);
}

void Recovery::retry(Block& block, const std::vector<Retry>& retries,
                     const std::function<bool()>& go_on) {
  if (retries.empty() || rerun(Variant::plain) == nullptr) return;
  Block draft = block;
  std::ranges::fill(draft.results.status, Status::cancelled);
  std::vector<const WarmStart*> all;
  for (const Retry& retry : retries) {
    all.push_back(&retry.warm_start);
    std::ranges::copy(retry.x, draft.results.x(retry.warm_start.index).begin());
  }
  rerun(Variant::plain)->run(draft, all, go_on);
  mend(draft, go_on);
  for (const Retry& retry : retries) {
    const std::uint32_t k = retry.warm_start.index;
    if (!(draft.results.value[k] < (1 - kClearFall) * block.results.value[k]) ||
        !(draft.results.converged(k) || retry.looks_sound))
      continue;
    block.results.copy_row(k, draft.results);
    block.ranking.clear();
  }
}

void Recovery::complete(Block& block, const std::function<bool()>& go_on) {
  std::vector<std::uint32_t> fits;
  for (std::uint32_t k = 0; k < block.count && batch_.spec.watches_conditioning; ++k) {
    if (core::needs_recovery(batch_.spec, block.results.verdict(k))) fits.push_back(k);
  }
  mend(block, go_on);
  std::erase_if(fits, [&](std::uint32_t k) {
    return block.results.status[k] == Status::non_finite ||
           static_cast<int>(block.results.iterations[k]) >= batch_.spec.max_iterations;
  });
  retry(block, retries_of_zero_starts(batch_, block, fits), go_on);
  retry(block, retries_from_ends(batch_, block, fits), go_on);
}

void Recovery::withdraw(Block& block) const {
  for (std::size_t index = 0; index < block.count; ++index) {
    if (core::needs_recovery(batch_.spec, block.results.verdict(index)))
      block.results.status[index] = Status::cancelled;
  }
}

}  // namespace superlin::detail
