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

bool uses_libraries(const detail::Job& job) {
  return job.gpu_step == GpuStep::library ||
         (job.gpu_step == GpuStep::automatic && job.plan.n > kMostFusedVariables);
}
std::size_t point_cells(const detail::Job& job) { return job.most_points * job.program().columns; }
std::size_t trace_width(const detail::Job& job) {
  return job.traced > 0 ? rules::kTraceFields + job.plan.n : 0;
}

}  // namespace

std::unique_ptr<Workspace> Workspace::largest(const detail::Job& job, const Stream& stream) {
  std::size_t free = 0, total = 0;
  SUPERLIN_CHECK(cudaMemGetInfo(&free, &total));
  const std::size_t mirrored =
      sizeof(Real) * (point_cells(job) + kTracedRounds * trace_width(job) + 8);
  const std::size_t on_device =
      mirrored + sizeof(Real) * job.plan.cells +
      (uses_libraries(job) ? LibraryStep::bytes_per_problem(job.plan) : 0);
  const std::size_t pinned = mirrored + sizeof(Real) * (job.plan.work + input_cells(job.plan));
  std::size_t slots =
      std::min({job.problems, free / 4 * 3 / on_device, kMostPinnedBytes / pinned,
                uses_libraries(job) ? LibraryStep::most_problems(job.plan) : kMostSlots});
  // Whole warps keep each cell's row aligned.
  if (slots < job.problems && slots > 32) slots -= slots % 32;
  for (slots = std::max<std::size_t>(slots, 1);; slots /= 2) {
    try {
      return std::make_unique<Workspace>(job, slots, stream);
    } catch (const OutOfMemory&) {
      if (slots == 1) throw;
    }
  }
}

Workspace::Workspace(const detail::Job& job, std::size_t slots, const Stream& stream)
    : capacity(slots),
      trace_capacity(kTracedRounds * std::min(slots, job.traced)),
      cells(device_array<Real>(slots * job.plan.cells)),
      points(device_array<Real>(slots * point_cells(job))),
      problems(device_array<Real>(slots)),
      keys(device_array<Real>(slots)),
      trace(device_array<Real>(trace_capacity * trace_width(job))),
      lists{device_array<int>(slots), device_array<int>(slots)},
      ranks(device_array<int>(slots)),
      scratch(device_array<char>(scratch_bytes(slots))),
      counters(device_array<Counters>(1)),
      host_inputs(pinned_array<Real>(slots * input_cells(job.plan))),
      host_points(pinned_array<Real>(slots * point_cells(job))),
      host_problems(pinned_array<Real>(slots)),
      host_records(pinned_array<Real>(slots * job.plan.work)),
      host_trace(pinned_array<Real>(trace_capacity * trace_width(job))),
      host_order(pinned_array<int>(slots)),
      host_counters(pinned_array<Counters>(1)) {
  std::vector<int> every(slots);
  std::iota(every.begin(), every.end(), 0);
  all = stream.copy_of(every);
  if (uses_libraries(job)) libraries.emplace(job.plan, slots, stream);
}

}  // namespace superlin::gpu
