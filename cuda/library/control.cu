// Judging, bounds and statuses on the device.
#include "core/round.hpp"
#include "core/trace.hpp"
#include "cuda/library/launch.cuh"

namespace superlin::gpu {
namespace {

using namespace core;

struct Admit {
  Strided<const double> inputs;

  __device__ void operator()(const DeviceProblem& p, long long slot, int) const {
    if (inputs.data[slot] == 0) return;
    for (int cell = p.at.fresh; cell < p.at.trial_value; ++cell)
      p.cells[cell] = (&inputs[cell - p.at.fresh])[slot];
    core::admit(p);
  }
};

struct ClearOutput {
  __device__ void operator()(const DeviceProblem& p, long long, int cell) const {
    p.trial_value(cell) = 0;
  }
};

struct Difference {
  int stage;
  __device__ void operator()(const DeviceProblem& p, long long, int) const {
    difference_stage(p, stage);
  }
};

struct Judge {
  const int* active;
  Counters* counters;
  TraceBuffer trace;

  __device__ static void raise(int& counter, double to) {
    if (to > counter) atomicMax(&counter, static_cast<int>(to));
  }

  __device__ void operator()(const DeviceProblem& p, long long k, int) const {
    core::judge(p);
    if (trace.traced > 0 && p.state.moved && trace.problems[active[k]] < trace.traced) {
      const long long row = atomicAdd(&counters->trace_rows, 1);
      write_trace_row(p, active[k], trace.rows + row * (kTraceFields + p.spec.n),
                      [](double number) { return number; });
    }
    prepare_step(p);
    raise(counters->factorised_levels, depth_where(p, p.state.step.factorises) + 1);
    const double depth = depth_where(p, p.state.step.recurs), squarings = doublings(p, depth);
    raise(counters->recurred_levels, squarings > 0 ? 1 : depth + 1);
    raise(counters->squarings, squarings);
  }
};

struct Propose {
  __device__ void operator()(const DeviceProblem& p, long long, int) const { core::propose(p); }
};

}  // namespace

void admit(const Chunk& chunk, const double* inputs) {
  launch(chunk, 1, Admit{{inputs, chunk.stride}});
}
void clear_outputs(const Chunk& chunk, int outputs) { launch(chunk, outputs, ClearOutput{}); }
void difference(const Chunk& chunk, int stage) { launch(chunk, 1, Difference{stage}); }
void judge(const Chunk& chunk, const TraceBuffer& trace) {
  launch(chunk, 1, Judge{chunk.active, chunk.counters, trace});
}
void propose(const Chunk& chunk) { launch(chunk, 1, Propose{}); }

}  // namespace superlin::gpu
