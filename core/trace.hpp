// A traced iterate, as every engine records it.
#pragma once

#include "core/state.hpp"

namespace superlin::core {

/// A row of the trace is these numbers, and then x.
enum TraceField {
  kTraceProblem,
  kTraceIteration,
  kTraceValue,
  kTraceGradientNorm,
  kTraceStepNorm,
  kTraceDepth,
  kTraceFields
};

/// `read` takes the problem's own number out of one for each lane.
template <class P, class Read>
SUPERLIN_RULE void write_trace_row(const P& p, double problem, double* row, Read read) {
  row[kTraceProblem] = problem;
  row[kTraceIteration] = read(p.state.iterations);
  row[kTraceValue] = read(p.state.value);
  row[kTraceGradientNorm] = read(p.state.gradient_norm);
  row[kTraceStepNorm] = read(p.state.step.norm);
  row[kTraceDepth] = read(p.state.step.depth);
  for (int i = 0; i < p.spec.n; ++i) row[kTraceFields + i] = read(p.x(i));
}

}  // namespace superlin::core
