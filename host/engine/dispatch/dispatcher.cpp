#include "engine/dispatch/dispatcher.hpp"

#include <algorithm>
#include <numeric>

#include "cpu/select.hpp"
#include "engine/dispatch/starts.hpp"

namespace superlin::detail {
namespace {

/// No more ranges are offered until the CPU has taken these.
constexpr std::size_t kMostDeferred = 1 << 22;

/// Small enough to share out evenly. A minimisation's is independent of the thread count, which
/// therefore cannot change how results are merged.
std::size_t block_size(const Batch& batch, std::size_t threads) {
  constexpr std::size_t kUsualBlocks = 128, kBlocksOfAThread = 8;
  constexpr double kCheapRound = 2e4;
  // A start that has ended should not wait for others, which may take minutes.
  if (batch.spec.sloppy) return 1;
  const std::size_t most =
      std::clamp<std::size_t>(32768 / (12 + Results::width(batch.spec)), 1, 1024);
  // A recovery fills its lanes only from one block's fits, so quick ones come in larger blocks.
  const std::size_t blocks = batch.spec.fit && batch.round_operations() < kCheapRound
                                 ? std::min(kBlocksOfAThread * threads, kUsualBlocks)
                                 : kUsualBlocks;
  return std::min(most,
                  std::max<std::size_t>(batch.problems / blocks, runs_on_lanes(batch) ? 16 : 1));
}

Block* pop(std::vector<Block*>& blocks) {
  if (blocks.empty()) return nullptr;
  Block* block = blocks.back();
  blocks.pop_back();
  return block;
}

}  // namespace

Dispatcher::Dispatcher(const Batch& batch, Finisher& finisher, Client& client, std::size_t first,
                       std::size_t end, std::size_t threads, std::function<bool()> go_on)
    : batch_(batch),
      client_(client),
      finisher_(finisher),
      go_on_(std::move(go_on)),
      total_(end - first),
      block_size_(block_size(batch, threads)),
      pool_(threads),
      front_(first),
      back_(end) {}

// Handing out blocks

Dispatcher::OpenBlock& Dispatcher::add_block(std::size_t first, std::size_t end) {
  OpenBlock& open = open_[next_number_];
  if (!spare_.empty()) {
    open.block = std::move(spare_.back());
    spare_.pop_back();
  }
  open.block.number = next_number_++;
  open.block.first = first;
  open.problems = open.block.count = std::min(block_size_, end - first);
  open.block.pending.clear();
  return open;
}

void Dispatcher::take_deferred(OpenBlock& open) {
  Block& block = open.block;
  for (std::size_t least = block.first; !deferred_.empty() && deferred_.front() >= least &&
                                        deferred_.front() < block.first + block.count;
       deferred_.pop_front()) {
    least = deferred_.front();
    block.pending.push_back(static_cast<std::uint32_t>(least - block.first));
  }
  block.count = block.pending.back() + 1;
  open.problems = block.pending.size();
}

Dispatcher::OpenBlock* Dispatcher::next_block() {
  if (!deferred_.empty()) {
    OpenBlock& open = add_block(deferred_.front(), SIZE_MAX);
    take_deferred(open);
    return &open;
  }
  if (is_device_only_) return nullptr;
  if (front_ < back_) {
    OpenBlock& open = add_block(front_, back_);
    front_ += open.problems;
    return &open;
  }
  // The device's latest claim comes first, and is the one that it would finish last.
  for (auto& [first, claim] : claims_) {
    if (claim.next_rival == claim.end) continue;
    OpenBlock& open = add_block(claim.next_rival, claim.end);
    open.claim = first;
    claim.next_rival += open.problems;
    ++claim.open_rivals;
    return &open;
  }
  return nullptr;
}

void Dispatcher::draw(Block& block) {
  block.unfinished = block.pending.size();
  block.ranking.clear();
  for (const std::size_t index : block.pending) block.results.status[index] = Status::cancelled;
  draw_starts(batch_, block);
}

Block* Dispatcher::begin(OpenBlock& open) {
  Block& block = open.block;
  block.attempt = 0;
  block.trace.clear();
  block.starts.resize(block.count * batch_.spec.n);
  block.results.resize(batch_.spec, block.count);
  std::ranges::fill(block.results.status, Status::cancelled);
  if (block.pending.empty()) {
    block.pending.resize(block.count);
    std::iota(block.pending.begin(), block.pending.end(), 0);
  }
  draw(block);
  return &block;
}

Block* Dispatcher::take() {
  std::unique_lock lock(mutex_);
  while (Block* block = pop(won_)) {
    lock.unlock();
    hand_in(*block);
    lock.lock();
  }
  if (Block* block = pop(redrawn_)) return block;
  OpenBlock* open = next_block();
  lock.unlock();
  return open != nullptr ? begin(*open) : nullptr;
}

// The device's claims

std::size_t Dispatcher::unclaimed_rows() const { return (back_ - front_) / batch_.group(); }

/// Half of what the device would solve of the rest, at the two sides' paces so far. It has two
/// claims at a time, so both sides end together.
std::size_t Dispatcher::fair_rows() const {
  constexpr double kFirstShare = 0.25;
  constexpr std::size_t kMostClaims = 64;
  const std::size_t left = unclaimed_rows(), own = on_device_ + under_way_,
                    both = settled_ + under_way_ - settled_before_device_.value_or(0);
  if (is_device_only_) return left;
  const double share =
      own > 0 ? static_cast<double>(own) / static_cast<double>(std::max(both, own)) : kFirstShare;
  return std::min(left, std::max(static_cast<std::size_t>(static_cast<double>(left) * share / 2),
                                 total_ / batch_.group() / kMostClaims + 1));
}

std::size_t Dispatcher::add_claim(std::size_t problems) {
  if (!settled_before_device_) settled_before_device_ = settled_;
  const std::size_t first = is_device_only_ ? front_ : back_ - problems;
  is_device_only_ ? front_ += problems : back_ = first;
  claims_.emplace(first, Claim{first + problems, first});
  return first;
}

Block* Dispatcher::take_for_device() {
  std::unique_lock lock(mutex_);
  if (Block* block = pop(redrawn_on_device_)) return block;
  const std::size_t problems = std::min(block_size_, back_ - front_);
  if (problems == 0) return nullptr;
  const std::size_t first = add_claim(problems);
  OpenBlock& open = add_block(first, first + problems);
  open.claim = first;
  open.is_on_device = true;
  lock.unlock();
  return begin(open);
}

RowRange Dispatcher::take_rows(std::size_t most) {
  const std::scoped_lock lock(mutex_);
  const std::size_t rows = std::min(most, fair_rows());
  if (rows == 0 || deferred_.size() >= kMostDeferred) return {};
  const std::size_t first = add_claim(rows * batch_.group()) / batch_.group();
  return {first, first + rows};
}

void Dispatcher::put_back(RowRange rows) {
  const std::scoped_lock lock(mutex_);
  const auto claim = claims_.find(rows.first * batch_.group());
  // One that the CPU has begun on is left to it.
  if (claim == claims_.end() || claim->second.next_rival > claim->first) return;
  is_device_only_ ? front_ = claim->first : back_ = claim->second.end;
  claims_.erase(claim);
  changed_.notify_all();
}

bool Dispatcher::win_for_device(std::size_t first) {
  std::unique_lock lock(mutex_);
  const auto claim = claims_.extract(first);
  lock.unlock();
  if (!claim) return false;
  for (Block* rival : claim.mapped().finished_rivals) discard(*rival);
  return true;
}

// Handing in

bool Dispatcher::redraw(Block& block) {
  std::erase_if(block.pending, [&](std::size_t index) {
    return !core::began_badly(block.results.verdict(index)) ||
           !batch_.starts.is_sampled(block.first + index);
  });
  if (block.pending.empty() || block.attempt == core::StartPlan::kMostRedraws) return false;
  ++block.attempt;
  draw(block);
  const std::scoped_lock lock(mutex_);
  (open_.at(block.number).is_on_device ? redrawn_on_device_ : redrawn_).push_back(&block);
  return true;
}

void Dispatcher::finish(Block& block) {
  if (redraw(block)) return;
  try {
    finisher_.complete(block, go_on_);
  } catch (const Interrupted&) {
    return;
  }
  std::unique_lock lock(mutex_);
  const OpenBlock& open = open_.at(block.number);
  const auto found = open.claim ? claims_.find(*open.claim) : claims_.end();
  if (open.is_on_device || found == claims_.end()) {
    lock.unlock();
    const bool counts = !open.claim || (open.is_on_device && win_for_device(*open.claim));
    return counts ? hand_in(block) : discard(block);
  }
  Claim& claim = found->second;
  claim.finished_rivals.push_back(&block);
  if (--claim.open_rivals > 0 || claim.next_rival < claim.end) return;
  for (Block* rival : claim.finished_rivals) {
    open_.at(rival->number).claim.reset();
    won_.push_back(rival);
  }
  claims_.erase(found);
  changed_.notify_all();
}

void Dispatcher::finish(const ReducedResults& reduced) {
  const std::size_t group = batch_.group(),
                    solved = (reduced.count - reduced.deferred.size()) * group;
  const bool has_won = win_for_device(reduced.first * group);
  if (has_won) client_.collect(reduced);
  under_way_ -= std::min<std::size_t>(under_way_, reduced.count * group);
  if (!has_won) return;
  // Only now, or the client could write its blank rows over the CPU's results.
  const std::scoped_lock lock(mutex_);
  for (const std::size_t row : reduced.deferred) {
    for (std::size_t start = 0; start < group; ++start)
      deferred_.push_back((reduced.first + row) * group + start);
  }
  on_device_ += solved;
  settled_ += solved;
  changed_.notify_all();
}

void Dispatcher::hand_in(Block& block) {
  client_.collect(block);
  close(block, true);
}

// The client sees every block, as it may be merging them in order.
void Dispatcher::discard(Block& block) {
  block.trace.clear();
  std::ranges::fill(block.results.status, Status::cancelled);
  client_.collect(block);
  close(block, false);
}

void Dispatcher::close(Block& block, bool counts) {
  const std::scoped_lock lock(mutex_);
  auto open = open_.extract(block.number);
  if (counts) settled_ += open.mapped().problems;
  if (counts && open.mapped().is_on_device) on_device_ += open.mapped().problems;
  spare_.push_back(std::move(open.mapped().block));
  if (is_complete()) changed_.notify_all();
}

void Dispatcher::abandon() {
  for (auto& [number, open] : open_) {
    const auto claim = open.claim ? claims_.find(*open.claim) : claims_.end();
    const bool counts =
        !open.claim ||
        (claim != claims_.end() && open.is_on_device == (claim->second.next_rival == claim->first));
    finisher_.withdraw(open.block);
    if (!counts) {
      open.block.trace.clear();
      std::ranges::fill(open.block.results.status, Status::cancelled);
    }
    client_.collect(open.block);
  }
  open_.clear();
}

// The state of the queue

void Dispatcher::set_device_only(bool is_device_only) {
  const std::scoped_lock lock(mutex_);
  is_device_only_ = is_device_only;
}

bool Dispatcher::has_rows_to_claim() const {
  const std::scoped_lock lock(mutex_);
  return unclaimed_rows() > 0;
}

void Dispatcher::fetch_deferred() {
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
}

std::size_t Dispatcher::count_deferred() const {
  const std::scoped_lock lock(mutex_);
  return deferred_.size();
}

std::vector<std::size_t> Dispatcher::list_deferred() {
  const std::scoped_lock lock(mutex_);
  std::ranges::sort(deferred_);
  return {deferred_.begin(), deferred_.end()};
}

void Dispatcher::finish_deferred(std::span<const std::size_t> problems, const Results& results) {
  std::unique_lock lock(mutex_);
  const auto first = std::ranges::lower_bound(deferred_, problems.front()),
             end = std::ranges::upper_bound(deferred_, problems.back());
  // The CPU takes them from the front.
  std::size_t at = problems.size() - (end - first);
  deferred_.erase(first, end);
  lock.unlock();
  while (at < problems.size()) {
    lock.lock();
    OpenBlock& open = add_block(problems[at], problems.back() + 1);
    lock.unlock();
    Block& block = open.block;
    block.trace.clear(), block.ranking.clear();
    block.results.resize(batch_.spec, block.count);
    std::ranges::fill(block.results.status, Status::cancelled);
    open.is_on_device = true;
    for (open.problems = 0; at < problems.size() && problems[at] < block.first + block.count;
         ++open.problems, ++at)
      block.results.copy_row(problems[at] - block.first, results, at);
    hand_in(block);
  }
}

bool Dispatcher::has_work() const {
  return !won_.empty() || !deferred_.empty() || front_ < back_ ||
         std::ranges::any_of(
             claims_, [](const auto& claim) { return claim.second.next_rival < claim.second.end; });
}

bool Dispatcher::may_get_work() const {
  const std::scoped_lock lock(mutex_);
  return settled_before_device_ && !is_device_only_ && !is_complete();
}

bool Dispatcher::await_work(std::chrono::milliseconds longest) {
  std::unique_lock lock(mutex_);
  changed_.wait_for(lock, longest, [&] { return has_work() || is_complete(); });
  return has_work();
}

double Dispatcher::share_begun() const {
  const std::scoped_lock lock(mutex_);
  return 1 - static_cast<double>(back_ - front_) / static_cast<double>(total_);
}

}  // namespace superlin::detail
