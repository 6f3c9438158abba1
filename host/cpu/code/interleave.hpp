// Running several rows of a loop side by side, so that each fills the others' waits.
#pragma once

#include "program/program.hpp"

namespace superlin::detail {

struct Interleaved {
  std::vector<Instruction> body;
  /// 1 where that would not pay, or would add in another order. The body is then empty.
  int rows = 1;
  /// It uses the slots from the program's last to before this one.
  int slots = 0;
};

/// The body for as many rows as fit so many `registers`, and for at least two. What one row carries
/// to the next stays in a slot. Each row has `stashed` places in the stash: see strips.hpp.
Interleaved interleave_rows(const Program& program, const Loop& loop,
                            const std::vector<Instruction>& body, int stashed, int registers);

}  // namespace superlin::detail
