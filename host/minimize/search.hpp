// Runs that go wave by wave: basin hopping, starts under constraints, and runs that may stop early.
#pragma once

#include "minimize/summary.hpp"
#include "solve/wave.hpp"

namespace superlin::detail {

bool goes_by_waves(const Function& function, const Options& options);
void check_search(const Function& function, const Options& options);

/// Fills `result`, on every member of a team. The batch is planned for the function without its
/// constraints.
void run_search(const Batch& batch, const Options& options, const Context& context,
                Summary& summary, Result& result);

}  // namespace superlin::detail
