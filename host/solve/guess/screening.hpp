// Ranking a fit's candidates by their cost, once their linear parameters are solved for.
#pragma once

#include "model/structure.hpp"
#include "solve/sub_batch.hpp"

namespace superlin::detail {

struct Screening {
  /// The candidates' numbers, and how many of the best are wanted.
  std::size_t first, count, kept;
};

/// A sub-batch with `kept` starts for each of the fits, best first. `squares` gets the sum of
/// squares of each one's response.
SubBatch screen(const Runner& runner, const Structure& structure, std::span<const std::size_t> fits,
                const Screening& screening, std::vector<double>& squares);

}  // namespace superlin::detail
