#include "cuda/library/workspace.hpp"

#include <algorithm>
#include <numeric>

#include "core/trace.hpp"

namespace superlin::gpu {
namespace {

/// Enough to fill any GPU, and few enough to keep each launch short and Ctrl-C quick.
constexpr std::size_t kMostSlots = 1 << 18;
constexpr std::size_t kMostPinnedBytes = 1 << 30;
/// Traces come back once in this many rounds, at the most.
constexpr std::size_t kTracedRounds = 16;

bool uses_libraries(const detail::Batch& batch) { return batch.gpu_step != GpuStep::fused; }
std::size_t point_cells(const detail::Batch& batch) {
  return batch.most_observations * batch.program().columns;
}
std::size_t trace_width(const detail::Batch& batch) {
  return batch.traced > 0 ? core::kTraceFields + batch.spec.n : 0;
}

}  // namespace

std::unique_ptr<Workspace> Workspace::largest(const detail::Batch& batch, const Stream& stream) {
  std::size_t free = 0, total = 0;
  SUPERLIN_DRIVER(cuMemGetInfo(&free, &total));
  const std::size_t mirrored =
      sizeof(double) * (point_cells(batch) + kTracedRounds * trace_width(batch) + 8) +
      sizeof(core::Verdict<double>);
  const std::size_t on_device =
      mirrored + sizeof(core::State<double>) +
      sizeof(double) * (batch.layout.cells + input_cells(batch.layout)) +
      (uses_libraries(batch) ? LibraryStep::bytes_per_problem(batch.spec) : 0);
  const std::size_t pinned =
      mirrored + sizeof(double) * (detail::Results::width(batch.spec) + input_cells(batch.layout));
  std::size_t slots =
      std::min({batch.problems, free / 4 * 3 / on_device, kMostPinnedBytes / pinned,
                uses_libraries(batch) ? LibraryStep::most_problems(batch.spec) : kMostSlots});
  // Whole warps keep each cell's row aligned.
  if (slots < batch.problems && slots > 32) slots -= slots % 32;
  for (slots = std::max<std::size_t>(slots, 1);; slots /= 2) {
    try {
      return std::make_unique<Workspace>(batch, slots, stream);
    } catch (const OutOfMemory&) {
      if (slots == 1) throw;
    }
  }
}

Workspace::Workspace(const detail::Batch& batch, std::size_t slots, const Stream& stream)
    : capacity(slots),
      trace_capacity(kTracedRounds * std::min(slots, batch.traced)),
      cells(device_array<double>(slots * batch.layout.cells)),
      inputs(device_array<double>(slots * input_cells(batch.layout))),
      points(device_array<double>(slots * point_cells(batch))),
      problems(device_array<double>(slots)),
      keys(device_array<double>(slots)),
      trace(device_array<double>(trace_capacity * trace_width(batch))),
      lists{device_array<int>(slots), device_array<int>(slots)},
      ranks(device_array<int>(slots)),
      states(device_array<core::State<double>>(slots)),
      verdicts(device_array<core::Verdict<double>>(slots)),
      scratch(device_array<char>(scratch_bytes(slots))),
      counters(device_array<Counters>(1)),
      host_inputs(pinned_array<double>(slots * input_cells(batch.layout))),
      host_points(pinned_array<double>(slots * point_cells(batch))),
      host_problems(pinned_array<double>(slots)),
      host_records(pinned_array<double>(slots * detail::Results::width(batch.spec))),
      host_trace(pinned_array<double>(trace_capacity * trace_width(batch))),
      host_verdicts(pinned_array<core::Verdict<double>>(slots)),
      host_order(pinned_array<int>(slots)),
      host_counters(pinned_array<Counters>(1)) {
  std::vector<int> every(slots);
  std::iota(every.begin(), every.end(), 0);
  all = stream.copy_of(every);
  if (uses_libraries(batch)) libraries.emplace(batch.spec, slots, stream);
}

}  // namespace superlin::gpu
