#include "engine/dispatch/dispatcher.hpp"

#include <algorithm>
#include <numeric>

#include "cpu/select.hpp"
#include "engine/dispatch/starts.hpp"

namespace superlin::detail {
namespace {

/// No more ranges are offered until the CPU has taken these.
constexpr std::size_t kMostDeferred = 1 << 22;

/// Small enough to share out evenly, and independent of the thread count, which therefore cannot
/// change how results are merged.
std::size_t block_size(const Batch& batch) {
  const std::size_t most =
      std::clamp<std::size_t>(32768 / (12 + Results::width(batch.spec)), 1, 1024);
  return std::min(most, std::max<std::size_t>(batch.problems / 128, runs_on_lanes(batch) ? 16 : 1));
}

}  // namespace

Dispatcher::Dispatcher(const Batch& batch, Finisher& finisher, Client& client, std::size_t first,
                       std::size_t end, std::function<bool()> go_on)
    : batch_(batch),
      client_(client),
      finisher_(finisher),
      go_on_(std::move(go_on)),
      first_(first),
      end_(end),
      block_size_(block_size(batch)),
      next_problem_(first) {}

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
  const bool is_deferred = !deferred_.empty();
  if (!is_deferred && (by_ranges_ || next_problem_ == end_)) return nullptr;
  const std::size_t number = next_number_++;
  Block& block = open_[number];
  if (!spare_.empty()) {
    block = std::move(spare_.back());
    spare_.pop_back();
  }
  block.first = is_deferred ? deferred_.front() : next_problem_;
  block.count = std::min(block_size_, end_ - block.first);
  if (is_deferred) {
    take_deferred(block);
  } else {
    next_problem_ += block.count;
  }
  lock.unlock();

  block.number = number;
  block.attempt = 0;
  block.trace.clear();
  block.starts.resize(block.count * batch_.spec.n);
  block.results.resize(batch_.spec, block.count);
  if (is_deferred) {
    std::ranges::fill(block.results.status, Status::cancelled);
  } else {
    block.pending.resize(block.count);
    std::iota(block.pending.begin(), block.pending.end(), 0);
  }
  open(block);
  return &block;
}

void Dispatcher::take_deferred(Block& block) {
  block.pending.clear();
  for (; !deferred_.empty() && deferred_.front() < block.first + block.count; deferred_.pop_front())
    block.pending.push_back(static_cast<std::uint32_t>(deferred_.front() - block.first));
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
    finisher_.complete(block, go_on_);
  } catch (const Interrupted&) {
    return;
  }
  client_.collect(block);
  done_ += block.count - std::ranges::count(block.results.status, Status::cancelled);
  const std::scoped_lock lock(mutex_);
  spare_.push_back(std::move(open_.extract(block.number).mapped()));
}

RowRange Dispatcher::offered() const {
  const std::size_t first = next_problem_ / batch_.group();
  return {first, deferred_.size() < kMostDeferred ? end_ / batch_.group() : first};
}

void Dispatcher::take_until(std::size_t end) {
  by_ranges_ = true;
  taken_[next_problem_ / batch_.group()] = end;
  next_problem_ = end * batch_.group();
}

void Dispatcher::defer(std::size_t row) {
  for (std::size_t start = 0; start < batch_.group(); ++start)
    deferred_.push_back(row * batch_.group() + start);
}

void Dispatcher::finish(const ReducedResults& reduced) {
  taken_.erase(reduced.first);
  for (const std::size_t row : reduced.deferred) defer(reduced.first + row);
  done_ -= std::min<std::size_t>(done_, reduced.deferred.size() * batch_.group());
  client_.collect(reduced);
}

bool Dispatcher::offer_deferred() {
  // Rows that lie this close are brought in one copy.
  constexpr std::size_t kGap = 16;
  std::ranges::sort(deferred_);
  for (auto next = deferred_.begin(); next != deferred_.end();) {
    const std::size_t first = batch_.row_of(*next);
    std::size_t end = first;
    for (; next != deferred_.end() && batch_.row_of(*next) <= end + kGap; ++next)
      end = batch_.row_of(*next) + 1;
    batch_.bring_rows(first, end);
  }
  return !deferred_.empty();
}

void Dispatcher::reclaim() {
  for (const auto& [first, end] : taken_) {
    for (std::size_t row = first; row < end; ++row) defer(row);
  }
  taken_.clear();
  std::ranges::sort(deferred_);
  if (by_ranges_) done_ = next_problem_ - first_ - deferred_.size();
  by_ranges_ = false;
  redrawn_.clear();
  for (auto& [number, block] : open_) {
    block.attempt = 0;
    block.trace.clear();
    block.pending.resize(block.count);
    std::iota(block.pending.begin(), block.pending.end(), 0);
    open(block);
    redrawn_.push_back(&block);
  }
}

void Dispatcher::abandon() {
  for (auto& [number, block] : open_) {
    finisher_.withdraw(block);
    client_.collect(block);
  }
  open_.clear();
}

}  // namespace superlin::detail
