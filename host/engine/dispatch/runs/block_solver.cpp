#include "engine/dispatch/runs/block_solver.hpp"

#include <utility>

#include "engine/dispatch/open.hpp"

namespace superlin::detail {
namespace {

class OneBlock final : public Feed {
 public:
  explicit OneBlock(Block& block) : block_(&block) {}
  Block* take() override { return std::exchange(block_, nullptr); }
  void finish(Block&) override {}

 private:
  Block* block_;
};

}  // namespace

bool BlockSolver::solve(const Batch& batch, Block& block, const std::function<bool()>& go_on) {
  const auto run = [&](Engine& engine) {
    block.unfinished = block.pending.size();
    OneBlock feed(block);
    engine.run({batch, feed, go_on});
    return block.unfinished == 0;
  };
  if (module_ != nullptr && block.pending.size() >= kFewestInALaunch) {
    const auto [found, is_new] = engines_.try_emplace(&batch);
    if (is_new) found->second = module_->open_blocks(batch, device_);
    for (const std::uint32_t k : block.pending) block.results.status[k] = Status::cancelled;
    if (found->second && run(*found->second)) return true;
    if (!go_on()) return false;
    std::erase_if(block.pending,
                  [&](std::uint32_t k) { return block.results.status[k] != Status::cancelled; });
  }
  return run(*open_local_engine(block.pending.size()));
}

}  // namespace superlin::detail
