// A fit's loop in two passes over a *strip* of points. The first works out what the sums multiply,
// and leaves it in the *stash*. The second adds up, with the sums in registers. Each sum is then
// stored once for a strip, and still takes its terms in the order of the points.
#pragma once

#include "program/program.hpp"

namespace superlin::detail {

struct Strips {
  /// A place in a point's row of the stash or, if it is the same for all points, a slot.
  struct Factor {
    bool is_stashed = false;
    /// -1 for none.
    int index = -1;
    bool operator==(const Factor&) const = default;
  };
  struct Term {
    /// Among its group's cells.
    int sum;
    bool negate;
    Factor a, b;
  };
  /// The sums that are in registers together, and the factors that have the other registers.
  struct Group {
    std::vector<int> cells;
    std::vector<Term> terms;
    std::vector<Factor> held;
  };

  /// The first pass, in which a `store` that is `per_row` writes to the stash.
  std::vector<Instruction> body;
  /// The length of a row of the stash.
  int stashed = 0;
  /// Empty where two passes would not pay. The body is then the loop's own.
  std::vector<Group> groups;
};

/// A group leaves one of the `registers` free.
Strips plan_strips(const Program& program, const Loop& loop, int registers);

}  // namespace superlin::detail
