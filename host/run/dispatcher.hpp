// Cuts a batch into blocks, and follows each from its starts to its summary.
#pragma once

#include <atomic>
#include <map>
#include <mutex>

#include "run/driver.hpp"
#include "run/sequel.hpp"

namespace superlin::detail {

class Dispatcher final : public Feed {
 public:
  Dispatcher(const Batch& batch, Client& client, std::size_t first, std::size_t end,
             std::function<bool()> go_on);

  Block* take() override;
  void finish(Block& block) override;
  /// Collects the blocks that a cancelled run left open.
  void abandon();

  [[nodiscard]] std::size_t blocks() const {
    return (end_ - first_ + block_size_ - 1) / block_size_;
  }
  [[nodiscard]] std::size_t done() const { return done_; }

 private:
  void open(Block& block);

  const Batch& batch_;
  Client& client_;
  Sequel sequel_;
  std::function<bool()> go_on_;
  std::size_t first_, end_, block_size_;
  std::atomic<std::size_t> done_ = 0;
  std::mutex mutex_;
  std::size_t next_ = 0;
  std::map<std::size_t, Block> open_;
  /// Finished blocks, whose memory is used again.
  std::vector<Block> spare_;
  std::vector<Block*> redrawn_;
};

}  // namespace superlin::detail
