// Moves a population's modes and sums its nodes, on the CPU's threads and on a device.
#pragma once

#include "engine/dispatch/driver.hpp"
#include "engine/dispatch/evaluator.hpp"

namespace superlin::detail {

/// Where the work is done. `outcome` is told of a device's share, and of its failure. The functions
/// throw DeviceError only where a GPU was demanded.
struct SubjectWorkers {
  const Batch& batch;
  const Solver& solver;
  const Context& context;
  ThreadPool& pool;
  Outcome& outcome;
};

/// Writes each mode as it is after its move.
void move_modes(const SubjectWorkers& workers, const ModeJob& job, double* moved);
/// Writes each integral's terms, unless `go_on()` turns false.
void integrate(const SubjectWorkers& workers, const IntegralJob& job, double* terms,
               const std::function<bool()>& go_on);

/// The CPU's parts of those, on the calling thread, for the modes or the strips in a range.
void move_modes(Evaluator& evaluator, const ModeJob& job, RowRange modes, double* moved);
void sum_strips(Evaluator& evaluator, const IntegralJob& job, RowRange strips, double* sums);

}  // namespace superlin::detail
