// Solving a control problem for each row of constants.
#pragma once

#include "engine/dispatch/entry.hpp"
#include "model/control.hpp"

namespace superlin::detail {

/// In a communicator, the whole result is rank 0's.
Solutions run_control(const ControlModel& model, const Numbers& constants, const Starts& starts,
                      const SolveOptions& options, const WarmStart& warm_start,
                      const Context& context);

}  // namespace superlin::detail
