// All the memory of a chunk, allocated before the first iteration.
#pragma once

#include <optional>

#include "cuda/library/library_step.hpp"
#include "engine/engine.hpp"

namespace superlin::gpu {

struct Workspace {
  /// As large as the batch needs and the free memory allows; halved while allocation fails.
  static std::unique_ptr<Workspace> largest(const detail::Batch& batch, const Stream& stream);
  Workspace(const detail::Batch& batch, std::size_t slots, const Stream& stream);

  /// The cells that a new problem brings.
  static std::size_t input_cells(const core::Layout& at) { return at.trial_value - at.fresh; }

  std::size_t capacity;
  std::size_t trace_capacity;
  DeviceArray<double> cells, inputs, points, problems, keys, trace;
  /// `all` lists every slot; the active list alternates between `lists`.
  DeviceArray<int> all, lists[2], ranks;
  DeviceArray<core::State<double>> states;
  DeviceArray<core::Verdict<double>> verdicts;
  DeviceArray<char> scratch;
  DeviceArray<Counters> counters;
  PinnedArray<double> host_inputs, host_points, host_problems, host_records, host_trace;
  PinnedArray<core::Verdict<double>> host_verdicts;
  PinnedArray<int> host_order;
  PinnedArray<Counters> host_counters;
  /// Empty on the fused path.
  std::optional<LibraryStep> libraries;
};

}  // namespace superlin::gpu
