// Ranking a fit's candidates by their cost, once their linear parameters are solved for.
#pragma once

#include "model/structure.hpp"
#include "solve/sub_batch.hpp"

namespace superlin::detail {

struct Screening {
  /// The candidates' numbers, and how many of the best are wanted.
  std::size_t first, count, kept;
  /// The lowest of all tend to lie in one basin. The lowest of each of `kept` equal groups do not.
  bool by_groups = false;

  [[nodiscard]] std::size_t group_of(std::size_t number) const {
    return (number - first) * kept / count;
  }
};

/// A sub-batch with `kept` starts for each of the fits, best first. `squares` gets the sum of
/// squares of each one's response.
SubBatch screen(const Runner& runner, const Structure& structure, std::span<const std::size_t> fits,
                const Screening& screening, std::vector<double>& squares);

}  // namespace superlin::detail
