// Starts for the fits that have none.
#pragma once

#include "fit/stage.hpp"

namespace superlin::detail {

struct Guesses {
  /// A row for each of the stage's fits: its own start, or the lowest point that was found.
  std::vector<double> x;
  std::vector<std::uint32_t> iterations;
  /// Fewer than all, where the run was cancelled.
  std::size_t finished = 0;
};

Guesses guess_starts(const Stage& stage);

}  // namespace superlin::detail
