// Solves one block at a time, outside the queue, as a recovery does.
#pragma once

#include <map>

#include "engine/gpu.hpp"

namespace superlin::detail {

class BlockSolver {
 public:
  /// A tile solves fewer problems than these in less time than a launch and its copies take.
  static constexpr std::size_t kFewestInALaunch = 16;

  /// On the calling thread.
  BlockSolver() = default;
  /// On that device, but for what it cannot take or what is too little for it.
  BlockSolver(GpuModule& module, int device) : module_(&module), device_(device) {}

  /// Solves the pending problems, and uses up their list. Returns false once `go_on()` is. The
  /// batch must outlive it.
  bool solve(const Batch& batch, Block& block, const std::function<bool()>& go_on);

 private:
  GpuModule* module_ = nullptr;
  int device_ = 0;
  /// Each keeps its batch's data on the device. It is null where the device cannot take the batch.
  std::map<const Batch*, std::unique_ptr<Engine>> engines_;
};

}  // namespace superlin::detail
