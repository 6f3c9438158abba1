// A called cost as a part of one problem's frame.
#pragma once

#include "engine/batch.hpp"

namespace superlin::detail {

/// Adds the cost at the frame's point to what the program has left in its cells.
void add_called_cost(const CalledCost& cost, const Program& program, double* cells);

}  // namespace superlin::detail
