// Runs that go sub-batch by sub-batch: basin hopping, starts under constraints, and runs that may
// stop early.
#pragma once

#include "minimize/summary.hpp"
#include "solve/sub_batch.hpp"

namespace superlin::detail {

bool goes_by_sub_batches(const Function& function, const Options& options);
void check_search(const Function& function, const Options& options);

/// Fills `result`, on every member of a communicator. The batch is planned for the function without
/// its constraints.
void run_search(const Batch& batch, const Options& options, const Context& context,
                Summary& summary, Result& result);

}  // namespace superlin::detail
