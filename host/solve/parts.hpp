// Work on rows that are independent of each other, in parts that run side by side. A part takes all
// its steps on one thread, so no thread waits while another plans a sub-batch or reads its results,
// and a device has the launches of several parts at once.
#pragma once

#include "solve/sub_batch.hpp"

namespace superlin::detail {

/// In rows.
struct PartSizes {
  std::size_t most, most_at_once;
};

/// Calls `work(the part's runner, its rows)` for all of `count` rows, even once the run is
/// cancelled. Too few rows for a part on each thread are taken in turn, by `runner` itself.
void in_parts(Runner& runner, std::size_t count, PartSizes sizes, std::size_t threads,
              const std::function<void(Runner&, RowRange)>& work);

}  // namespace superlin::detail
