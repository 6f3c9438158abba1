// A program's generated kernel, loaded on the current device.
#pragma once

#include "batch/engine.hpp"
#include "cuda/library/kernels.hpp"

namespace superlin::gpu {

class Evaluation {
 public:
  Evaluation(const detail::Batch& batch, int architecture, int multiprocessors,
             const Stream& stream);
  void run(const Chunk& chunk, const double* points) const;

 private:
  struct Loaded;

  std::shared_ptr<const Loaded> loaded_;
  DeviceArray<int> cells_;
  DeviceArray<double> constants_;
  int outputs_;
  long long most_rows_;
  long long threads_to_fill_;
};

}  // namespace superlin::gpu
