#include "passes/sequel.hpp"

#include "core/batch/outcome.hpp"
#include "passes/smoothing.hpp"
#include "superlin/error.hpp"

namespace superlin::detail {

const Rerun* Sequel::rerun(Form form) {
  const std::scoped_lock lock(mutex_);
  const auto [found, is_new] = reruns_.try_emplace(form);
  try {
    if (is_new) found->second = std::make_unique<Rerun>(batch_, form);
  } catch (const InputError&) {
    return nullptr;
  }
  return found->second.get();
}

void Sequel::resume(Form form, Block& block, const std::vector<std::uint32_t>& problems,
                    const std::function<bool()>& go_on) {
  if (problems.empty() || rerun(form) == nullptr) return;
  std::vector<Standing> standings;
  for (const std::uint32_t index : problems) standings.emplace_back(block, index);
  std::vector<const Standing*> all;
  for (Standing& standing : standings) all.push_back(&standing);
  rerun(form)->run(block, all, go_on);
}

void Sequel::pass_kinks(Block& block, const std::function<bool()>& go_on) {
  std::vector<std::uint32_t> met;
  for (std::uint32_t index = 0; index < block.count; ++index) {
    if (core::met_kink(batch_.spec, block.results.verdict(index))) met.push_back(index);
  }
  if (met.empty()) return;
  std::optional<Smoothing> smoothing;
  if (rerun(Form::smoothed) != nullptr)
    smoothing.emplace(batch_, *rerun(Form::smoothed), *rerun(Form::plain), block, go_on);
  std::vector<std::uint32_t> left = smoothing ? smoothing->improve(met) : met;
  std::erase_if(left, [&](std::uint32_t index) {
    return !core::was_interrupted(batch_.spec, block.results.verdict(index));
  });
  resume(Form::plain, block, left, go_on);
  for (const std::uint32_t index : met) {
    const bool kink = smoothing && block.results.converged(index) && smoothing->has_kink(index);
    block.results.on_kink[index] = kink ? 1 : 0;
    if (kink) block.results.ill_conditioned[index] = 0;
  }
}

void Sequel::orthogonalise(Block& block, const std::function<bool()>& go_on) {
  std::vector<std::uint32_t> chosen;
  for (std::uint32_t index = 0; index < block.count; ++index) {
    if (core::needs_root(batch_.spec, block.results.verdict(index))) chosen.push_back(index);
  }
  if (batch_.spec.single) {
    for (const std::uint32_t index : chosen) {
      if (block.results.converged(index)) continue;
      // Where float has failed, it may also have led astray.
      block.results.iterations[index] = 0;
      std::copy_n(&block.starts[std::size_t{index} * batch_.spec.n], batch_.spec.n,
                  block.results.x(index).begin());
    }
    resume(Form::plain, block, chosen, go_on);
    core::Spec in_double = batch_.spec;
    in_double.single = false;
    std::erase_if(chosen, [&](std::uint32_t index) {
      return !core::needs_root(in_double, block.results.verdict(index));
    });
  }
  resume(Form::rooted, block, chosen, go_on);
}

void Sequel::complete(Block& block, const std::function<bool()>& go_on) {
  if (batch_.spec.kinks) pass_kinks(block, go_on);
  if (batch_.spec.watches_conditioning) orthogonalise(block, go_on);
}

void Sequel::withdraw(Block& block) const {
  for (std::size_t index = 0; index < block.count; ++index) {
    if (core::met_kink(batch_.spec, block.results.verdict(index)) ||
        core::needs_root(batch_.spec, block.results.verdict(index)))
      block.results.status[index] = Status::cancelled;
  }
}

}  // namespace superlin::detail
