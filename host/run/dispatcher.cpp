#include "run/dispatcher.hpp"

#include <algorithm>
#include <numeric>

#include "cpu/select.hpp"
#include "run/starts.hpp"

namespace superlin::detail {
namespace {

/// Small enough to share out evenly, and independent of the thread count, which therefore cannot
/// change how results are merged.
std::size_t block_size(const Batch& batch) {
  const std::size_t most =
      std::clamp<std::size_t>(32768 / (12 + Results::width(batch.spec)), 1, 1024);
  return std::min(most, std::max<std::size_t>(batch.problems / 128, runs_on_lanes(batch) ? 16 : 1));
}

}  // namespace

Dispatcher::Dispatcher(const Batch& batch, Client& client, std::size_t first, std::size_t end,
                       std::function<bool()> go_on)
    : batch_(batch),
      client_(client),
      sequel_(batch),
      go_on_(std::move(go_on)),
      first_(first),
      end_(end),
      block_size_(block_size(batch)) {}

void Dispatcher::open(Block& block) {
  block.unfinished = block.pending.size();
  block.ranking.clear();
  for (const std::size_t index : block.pending) block.results.status[index] = Status::cancelled;
  draw_starts(batch_, block);
}

Block* Dispatcher::take() {
  std::unique_lock lock(mutex_);
  if (!redrawn_.empty()) {
    Block* block = redrawn_.back();
    redrawn_.pop_back();
    return block;
  }
  if (next_ == blocks()) return nullptr;
  const std::size_t number = next_++;
  Block& block = open_[number];
  if (!spare_.empty()) {
    block = std::move(spare_.back());
    spare_.pop_back();
  }
  lock.unlock();

  block.number = number;
  block.first = first_ + number * block_size_;
  block.count = std::min(block_size_, end_ - block.first);
  block.attempt = 0;
  block.trace.clear();
  block.starts.resize(block.count * batch_.spec.n);
  block.results.resize(batch_.spec, block.count);
  block.pending.resize(block.count);
  std::iota(block.pending.begin(), block.pending.end(), 0);
  open(block);
  return &block;
}

void Dispatcher::finish(Block& block) {
  std::erase_if(block.pending, [&](std::size_t index) {
    return !core::began_badly(block.results.verdict(index)) ||
           !batch_.starts.is_sampled(block.first + index);
  });
  if (!block.pending.empty() && block.attempt < core::StartPlan::kMostRedraws) {
    ++block.attempt;
    open(block);
    const std::scoped_lock lock(mutex_);
    redrawn_.push_back(&block);
    return;
  }
  try {
    sequel_.complete(block, go_on_);
  } catch (const Interrupted&) {
    return;
  }
  client_.collect(block);
  done_ += block.count;
  const std::scoped_lock lock(mutex_);
  spare_.push_back(std::move(open_.extract(block.number).mapped()));
}

void Dispatcher::abandon() {
  for (auto& [number, block] : open_) {
    sequel_.withdraw(block);
    client_.collect(block);
  }
  open_.clear();
}

}  // namespace superlin::detail
