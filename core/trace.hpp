// A traced iterate, as both back ends record it.
#pragma once

#include "core/state.hpp"

namespace superlin::rules {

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

template <class P>
SUPERLIN_RULE void write_trace_row(const P& p, Real problem, Real* row) {
  row[kTraceProblem] = problem;
  row[kTraceIteration] = p[kIterations];
  row[kTraceValue] = p[kValue];
  row[kTraceGradientNorm] = p[kGradientNorm];
  row[kTraceStepNorm] = p[kStepNorm];
  row[kTraceDepth] = p[kStepDepth];
  for (int i = 0; i < p.plan.n; ++i) row[kTraceFields + i] = p.cells[p.plan.x + i];
}

}  // namespace superlin::rules
