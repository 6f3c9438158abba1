// The lanes of a warp take a row each, and rows that add to the same cell must take turns. Atomic
// additions would do it in an order that changes from run to run.
#pragma once

#include "program/program.hpp"

namespace superlin::gpu {

/// The same loop with its rows sorted by turn, and each row's turn as the last of its cells.
detail::Loop in_turns(const detail::Loop& loop);

}  // namespace superlin::gpu
