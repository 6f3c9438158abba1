// Many starts of a shared fit, each of which moves all the curves together.
#pragma once

#include "fit/shared/shared.hpp"

namespace superlin::detail {

struct JointEnds {
  /// Where each start ended, of those that have a value for every curve that any of them has.
  std::vector<double> values;
  /// The lowest of them. It has no curves if there is none.
  SharedCost::Point lowest;
};

/// From each of the batch's starts, for these curves. Threads divide the starts, on the CPU.
JointEnds descend_from_each_start(Sharing& sharing, const std::vector<std::size_t>& fits);

}  // namespace superlin::detail
