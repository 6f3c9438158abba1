// A program's generated kernel, loaded on the current device.
#pragma once

#include "cuda/library/kernels.hpp"
#include "cuda/runtime/generate.hpp"
#include "cuda/runtime/local_memory.hpp"
#include "engine/engine.hpp"

namespace superlin::gpu {

std::string evaluation_source(const Generated& terms, int lanes);

class Evaluation {
 public:
  static std::shared_ptr<const KernelSource> kernel_source(const detail::Batch& batch,
                                                           const DeviceFacts& device);
  Evaluation(const detail::Batch& batch, const DeviceFacts& device, const Stream& stream);
  void run(const Chunk& chunk, const double* observations) const;

  /// So many problems give each multiprocessor one block.
  [[nodiscard]] int fewest_problems(const DeviceFacts& device) const {
    return device.multiprocessors * static_cast<int>(kBlockSize) / lanes_;
  }

 private:
  /// How many threads share a problem's rows: 1, or a warp.
  int lanes_;
  std::shared_ptr<const Generated> terms_;
  std::shared_ptr<const Kernels> kernels_;
  LocalMemory stacks_;
  DeviceArray<int> cells_;
  DeviceArray<double> constants_;
  int outputs_;
};

}  // namespace superlin::gpu
