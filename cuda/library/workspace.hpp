// All the memory of a chunk, allocated before the first iteration.
#pragma once

#include <optional>

#include "batch/batch.hpp"
#include "cuda/library/library_step.hpp"

namespace superlin::gpu {

struct Workspace {
  /// As large as the batch needs and the free memory allows; halved while allocation fails.
  static std::unique_ptr<Workspace> largest(const detail::Job& job, const Stream& stream);
  Workspace(const detail::Job& job, std::size_t slots, const Stream& stream);

  /// The cells from plan.mode on that a new problem brings.
  static std::size_t input_cells(const rules::Plan& plan) { return plan.trial_value - plan.mode; }

  std::size_t capacity;
  std::size_t trace_capacity;
  DeviceArray<Real> cells, points, problems, keys, trace;
  /// `all` lists every slot; the active list alternates between `lists`.
  DeviceArray<int> all, lists[2], ranks;
  DeviceArray<char> scratch;
  DeviceArray<Counters> counters;
  PinnedArray<Real> host_inputs, host_points, host_problems, host_records, host_trace;
  PinnedArray<int> host_order;
  PinnedArray<Counters> host_counters;
  /// Empty on the fused path.
  std::optional<LibraryStep> libraries;
};

}  // namespace superlin::gpu
