// Running two rows of a loop side by side.
#pragma once

#include "program/program.hpp"

namespace superlin::detail {

/// The loop's body with each instruction followed by its twin for the next row, which uses the
/// slots from `program.slots` on. One row fills the other's waits, and each sum is stored once for
/// both. Empty where that would not pay, or would add in another order.
std::vector<Instruction> interleave_two_rows(const Program& program, const Loop& loop);

}  // namespace superlin::detail
