// Cuts a batch into blocks, and follows each from its starts to its summary.
#pragma once

#include <atomic>
#include <deque>
#include <map>
#include <mutex>

#include "engine/dispatch/driver.hpp"

namespace superlin::detail {

class Dispatcher final : public Feed, public RangeFeed {
 public:
  Dispatcher(const Batch& batch, Finisher& finisher, Client& client, std::size_t first,
             std::size_t end, std::function<bool()> go_on);

  Block* take() override;
  void finish(Block& block) override;
  [[nodiscard]] RowRange offered() const override;
  void take_until(std::size_t end) override;
  void advance(std::size_t problems) override { done_ += problems; }
  void finish(const ReducedResults& reduced) override;

  [[nodiscard]] bool has_ranges() const { return by_ranges_ && next_problem_ < end_; }
  /// Makes take() hand out the rows that reduces deferred. False where there are none.
  bool offer_deferred();
  /// Takes back all that an engine which failed had not handed in, for take() to hand out again.
  void reclaim();
  /// Collects the blocks that a cancelled run left open.
  void abandon();

  [[nodiscard]] std::size_t blocks() const {
    return (end_ - first_ + block_size_ - 1) / block_size_;
  }
  [[nodiscard]] std::size_t done() const { return done_; }

 private:
  void open(Block& block);
  void defer(std::size_t row);
  void take_deferred(Block& block);

  const Batch& batch_;
  Client& client_;
  Finisher& finisher_;
  std::function<bool()> go_on_;
  std::size_t first_, end_, block_size_;
  std::atomic<std::size_t> done_ = 0;
  std::mutex mutex_;
  std::size_t next_number_ = 0, next_problem_;
  /// While ranges are being taken, blocks hold only deferred problems.
  bool by_ranges_ = false;
  /// The end of each range that is taken and not yet finished, by its first row.
  std::map<std::size_t, std::size_t> taken_;
  std::deque<std::size_t> deferred_;
  std::map<std::size_t, Block> open_;
  /// Finished blocks, whose memory is used again.
  std::vector<Block> spare_;
  std::vector<Block*> redrawn_;
};

}  // namespace superlin::detail
