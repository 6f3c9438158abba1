// The CUDA back end, as the driver sees it: a module that is loaded only where a driver is found.
#pragma once

#include <string>

#include "engine/runs/chains.hpp"
#include "engine/runs/screening.hpp"
#include "engine/runs/subjects.hpp"
#include "superlin/devices.hpp"

namespace superlin::detail {

struct InteriorBatch;
class InteriorEngine;

/// Every function throws DeviceError, and leaves the caller's current device as it was.
class GpuModule {
 public:
  /// The slow part of opening an engine: it starts the device, and compiles. It needs nothing of
  /// its batch, and so may outlast that. While what it returns is kept, the same kernels open
  /// quickly.
  using Preparation = std::function<std::shared_ptr<const void>()>;

  virtual ~GpuModule() = default;
  virtual std::vector<GpuInfo> devices() = 0;
  /// Compiles a small kernel, and runs it.
  virtual void prove(int device) = 0;
  /// These are quick. An engine can be opened without them.
  virtual Preparation prepare(const Batch& batch, int device) = 0;
  virtual Preparation prepare_chains(const Batch& batch, const Prepared* gaps, int device) = 0;
  virtual Preparation prepare_subjects(const Batch& batch, const core::EffectShape& shape,
                                       SubjectTask task, int device) = 0;
  virtual std::unique_ptr<Engine> open(const Batch& batch, int device) = 0;
  /// For a batch of fits with one start each, whose data all go to the device at once. The engine
  /// takes blocks that span the batch, and hands back whole results. All problems of a block must
  /// be pending, unless the batch is resumed. It leaves unfinished those that it gives up. Both are
  /// null where the device cannot take the batch.
  virtual Preparation prepare_blocks(const Batch& batch, int device) = 0;
  virtual std::unique_ptr<Engine> open_blocks(const Batch& batch, int device) = 0;
  /// The batch's program gives the value alone. `gaps` is null, or gives the constraints' gaps as
  /// its first extra cells. Null where a thread cannot hold the problem.
  virtual std::unique_ptr<ChainEngine> open_chains(const Batch& batch, const Prepared* gaps,
                                                   int device) = 0;
  /// Null where a thread cannot hold the problem.
  virtual std::unique_ptr<SubjectEngine> open_subjects(const Batch& batch,
                                                       const core::EffectShape& shape,
                                                       SubjectTask task, int device) = 0;
  virtual Preparation prepare_screening(const Batch& batch, const core::LinearShape& shape,
                                        int device) = 0;
  /// Null where a thread cannot hold the problem.
  virtual std::unique_ptr<ScreeningEngine> open_screening(const Batch& batch,
                                                          const core::LinearShape& shape,
                                                          int device) = 0;
  virtual Preparation prepare_interior(const InteriorBatch& batch, int device) = 0;
  /// The pool's threads stage its inputs and unpack its results.
  virtual std::unique_ptr<InteriorEngine> open_interior(const InteriorBatch& batch,
                                                        ThreadPool& pool, int device) = 0;
  /// Frees what it keeps between batches.
  virtual void release() = 0;

  /// The device that holds this memory, once the work on its default stream has ended.
  virtual int await_array(const void* array) = 0;
  /// Filled with NaN.
  virtual std::shared_ptr<double> allocate(int device, std::size_t count) = 0;
  /// One side is on this device. It returns when the copy has arrived.
  virtual void copy(int device, void* to, const void* from, std::size_t bytes) = 0;
};

}  // namespace superlin::detail
