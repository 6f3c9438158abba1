// The one queue of a batch. It cuts the batch into blocks, and follows each from its starts to its
// summary.
//
// The CPU takes blocks from the front, and a device that joins it takes its *claims* from the back.
// Once the two have met, the CPU solves the device's claims too, in *rival* blocks. The side that
// first completes a claim hands it in, so the CPU never waits for a slow device, or a failed one.
#pragma once

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>

#include "engine/dispatch/driver.hpp"

namespace superlin::detail {

class Dispatcher final : public Feed, public RangeFeed {
 public:
  Dispatcher(const Batch& batch, Finisher& finisher, Client& client, std::size_t first,
             std::size_t end, std::size_t threads, std::function<bool()> go_on);

  /// For the CPU's engines.
  Block* take() override;
  void finish(Block& block) override;
  /// For a device's engine, which takes either blocks or ranges.
  Feed& device_feed() { return device_feed_; }
  RowRange take_rows(std::size_t most) override;
  void put_back(RowRange rows) override;
  void advance(std::size_t problems) override { under_way_ += problems; }
  void finish(const ReducedResults& reduced) override;
  ThreadPool& pool() override { return pool_; }

  /// While it is true, the device takes from the front, and the CPU gets only what that defers.
  void set_device_only(bool is_device_only);
  /// After a device has failed.
  void forget_progress() { under_way_ = 0; }
  [[nodiscard]] bool has_rows_to_claim() const;
  /// Brings the deferred rows to the host.
  void fetch_deferred();
  [[nodiscard]] std::size_t count_deferred() const;
  /// The deferred problems that the CPU has not begun on, in order. It may still take them.
  std::vector<std::size_t> list_deferred();
  /// Hands in a device's completed results, a row for each of these of them, but for those that the
  /// CPU has taken since.
  void finish_deferred(std::span<const std::size_t> problems, const Results& results);
  /// Whether a device may yet make work for a CPU's engine that has run dry.
  [[nodiscard]] bool may_get_work() const;
  /// Returns whether take() has work now.
  bool await_work(std::chrono::milliseconds longest);
  /// Collects the blocks that were left open, once all engines have stopped.
  void abandon();

  [[nodiscard]] std::size_t blocks() const { return (total_ + block_size_ - 1) / block_size_; }
  [[nodiscard]] bool is_complete() const {
    return settled_.load(std::memory_order_relaxed) == total_;
  }
  [[nodiscard]] std::size_t done() const { return std::min(settled_ + under_way_, total_); }
  [[nodiscard]] std::size_t done_on_device() const { return on_device_; }
  /// The share of the problems that have been handed out.
  [[nodiscard]] double share_begun() const;

 private:
  struct Claim {
    std::size_t end;
    /// The first problem that no rival has yet, and the rivals that are being solved.
    std::size_t next_rival, open_rivals = 0;
    std::vector<Block*> finished_rivals{};
  };
  using Claims = std::map<std::size_t, Claim>;

  struct OpenBlock {
    Block block;
    /// How many problems it has to solve.
    std::size_t problems = 0;
    /// The first problem of the claim that it competes for.
    std::optional<std::size_t> claim;
    bool is_on_device = false;
  };

  class DeviceFeed final : public Feed {
   public:
    explicit DeviceFeed(Dispatcher& dispatcher) : dispatcher_(dispatcher) {}
    Block* take() override { return dispatcher_.take_for_device(); }
    void finish(Block& block) override { dispatcher_.finish(block); }

   private:
    Dispatcher& dispatcher_;
  };

  // These need the lock.
  OpenBlock& add_block(std::size_t first, std::size_t end);
  OpenBlock* next_block();
  void take_deferred(OpenBlock& open);
  [[nodiscard]] std::size_t unclaimed_rows() const;
  [[nodiscard]] std::size_t fair_rows() const;
  /// Claims so many problems for the device, and returns the first.
  std::size_t add_claim(std::size_t problems);
  [[nodiscard]] bool has_work() const;

  Block* take_for_device();
  Block* begin(OpenBlock& open);
  void draw(Block& block);
  bool redraw(Block& block);
  /// Ends a claim in the device's favour. False where the CPU has won it.
  bool win_for_device(std::size_t first);
  void hand_in(Block& block);
  void discard(Block& block);
  void close(Block& block, bool counts);

  const Batch& batch_;
  Client& client_;
  Finisher& finisher_;
  std::function<bool()> go_on_;
  std::size_t total_, block_size_;
  DeviceFeed device_feed_{*this};
  ThreadPool pool_;
  /// Problems that were handed in; those of them that a device solved; and those that have ended on
  /// a device, in claims that are still open.
  std::atomic<std::size_t> settled_ = 0, on_device_ = 0, under_way_ = 0;

  mutable std::mutex mutex_;
  std::condition_variable changed_;
  /// The problems that no one has taken.
  std::size_t front_, back_;
  bool is_device_only_ = false;
  /// What was settled when the device made its first claim.
  std::optional<std::size_t> settled_before_device_;
  /// By their first problems.
  Claims claims_;
  /// The problems that a device has left for a recovery.
  std::deque<std::size_t> deferred_;
  std::size_t next_number_ = 0;
  std::map<std::size_t, OpenBlock> open_;
  /// Finished blocks, whose memory is used again.
  std::vector<Block> spare_;
  /// Blocks with new starts, for the CPU and for the device; and rivals that have won.
  std::vector<Block*> redrawn_, redrawn_on_device_, won_;
};

}  // namespace superlin::detail
