#include "run/dispatcher.hpp"

#include <algorithm>
#include <numeric>

#include "cpu/select.hpp"

namespace superlin::detail {
namespace {

constexpr int kMostRedraws = 50;

/// Small enough to share out evenly, and independent of the thread count, which therefore cannot
/// change how results are merged.
std::size_t block_size(const Job& job) {
  const std::size_t most = std::clamp<std::size_t>(32768 / job.plan.work, 1, 1024);
  return std::min(most, std::max<std::size_t>(job.problems / 128, runs_on_lanes(job) ? 16 : 1));
}

}  // namespace

Dispatcher::Dispatcher(const Job& job, Task& task, std::size_t first, std::size_t end,
                       std::function<bool()> go_on)
    : job_(job),
      task_(task),
      sequel_(job),
      go_on_(std::move(go_on)),
      first_(first),
      end_(end),
      block_size_(block_size(job)) {}

void Dispatcher::open(Block& block) {
  block.unfinished = block.pending.size();
  block.ranking.clear();
  for (const std::size_t index : block.pending)
    block.records[index * job_.plan.work + rules::kStatus] = static_cast<Real>(Status::cancelled);
  task_.draw(block);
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
  block.starts.resize(block.count * job_.plan.n);
  block.records.resize(block.count * job_.plan.work);
  block.pending.resize(block.count);
  std::iota(block.pending.begin(), block.pending.end(), 0);
  open(block);
  return &block;
}

void Dispatcher::finish(Block& block) {
  std::erase_if(block.pending, [&](std::size_t index) {
    const Real* record = &block.records[index * job_.plan.work];
    return record[rules::kStatus] != rules::status::non_finite ||
           std::isfinite(record[rules::kValue] + record[rules::kGradientNorm]) ||
           record[rules::kIterations] > 0 || !task_.is_sampled(block.first + index);
  });
  if (!block.pending.empty() && block.attempt < kMostRedraws) {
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
  task_.collect(block);
  done_ += block.count;
  const std::scoped_lock lock(mutex_);
  spare_.push_back(std::move(open_.extract(block.number).mapped()));
}

void Dispatcher::abandon() {
  for (auto& [number, block] : open_) {
    sequel_.withdraw(block);
    task_.collect(block);
  }
  open_.clear();
}

}  // namespace superlin::detail
