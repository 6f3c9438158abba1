#include "run/sequel.hpp"

#include "run/smoothing.hpp"
#include "superlin/error.hpp"

namespace superlin::detail {

using namespace rules;

bool Sequel::was_interrupted(const Real* record) const {
  return record[kStatus] == status::max_iterations &&
         record[kIterations] < job_.plan.max_iterations;
}

bool Sequel::met_kink(const Real* record) const {
  const Real status = record[kStatus];
  return job_.plan.kinks && !job_.plan.exact &&
         (status == status::stalled || status == status::saddle ||
          (record[kOnKink] != 0 && (status == status::converged || was_interrupted(record))));
}

bool Sequel::needs_root(const Real* record) const {
  const Real status = record[kStatus];
  return record[kIllConditioned] != 0 &&
         (status == status::converged || status == status::stalled || status == status::saddle ||
          was_interrupted(record));
}

const Rerun* Sequel::rerun(Form form) {
  const std::scoped_lock lock(mutex_);
  const auto [found, is_new] = reruns_.try_emplace(form);
  try {
    if (is_new) found->second = std::make_unique<Rerun>(job_, form);
  } catch (const InputError&) {
    return nullptr;
  }
  return found->second.get();
}

void Sequel::resume(Form form, Block& block, const std::vector<std::uint32_t>& problems,
                    const std::function<bool()>& go_on) {
  if (problems.empty() || rerun(form) == nullptr) return;
  std::vector<Standing> standings;
  for (const std::uint32_t index : problems) standings.emplace_back(job_, block, index);
  std::vector<Standing*> all;
  for (Standing& standing : standings) all.push_back(&standing);
  rerun(form)->run(block, all, go_on);
  for (Standing& standing : standings) standing.write_to(block);
}

void Sequel::pass_kinks(Block& block, const std::function<bool()>& go_on) {
  std::vector<std::uint32_t> met;
  for (std::uint32_t index = 0; index < block.count; ++index) {
    if (met_kink(record(block, index))) met.push_back(index);
  }
  if (met.empty()) return;
  std::optional<Smoothing> smoothing;
  if (rerun(Form::smoothed) != nullptr)
    smoothing.emplace(job_, *rerun(Form::smoothed), *rerun(Form::plain), block, go_on);
  std::vector<std::uint32_t> left = smoothing ? smoothing->improve(met) : met;
  std::erase_if(left, [&](std::uint32_t index) { return !was_interrupted(record(block, index)); });
  resume(Form::plain, block, left, go_on);
  for (const std::uint32_t index : met) {
    Real* result = record(block, index);
    const bool kink =
        smoothing && result[kStatus] == status::converged && smoothing->has_kink(index);
    result[kOnKink] = kink ? 1 : 0;
    if (kink) result[kIllConditioned] = 0;
  }
}

void Sequel::orthogonalise(Block& block, const std::function<bool()>& go_on) {
  std::vector<std::uint32_t> chosen;
  for (std::uint32_t index = 0; index < block.count; ++index) {
    if (needs_root(record(block, index))) chosen.push_back(index);
  }
  resume(Form::rooted, block, chosen, go_on);
}

void Sequel::complete(Block& block, const std::function<bool()>& go_on) {
  if (job_.plan.kinks) pass_kinks(block, go_on);
  if (job_.plan.watches_conditioning) orthogonalise(block, go_on);
}

void Sequel::withdraw(Block& block) const {
  for (std::size_t index = 0; index < block.count; ++index) {
    Real* result = record(block, index);
    if (met_kink(result) || needs_root(result)) result[kStatus] = status::cancelled;
  }
}

}  // namespace superlin::detail
