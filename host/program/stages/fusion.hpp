// The last loop of a model's stages and the loop over its points, as one. The values and slopes
// then stay in registers. It does the same arithmetic as the two, and so gives the same bits.
#pragma once

#include "program/stages/plan.hpp"

namespace superlin::detail {

struct Fusion {
  /// Null where the two cannot be fused. It serves where point k of each fit is its row k.
  std::unique_ptr<Prepared> fused;
  /// Its columns: these of the stages' rows, and then these of the points.
  std::vector<int> of_rows, of_points;
  /// The cell of its frame at which the stages' constants begin.
  int first_constant = 0;
};

/// Kept with `points`. A precision that is 1 at every point multiplies nothing.
std::shared_ptr<const Fusion> fusion_of(const Stages& stages, const Prepared& points,
                                        bool has_unit_precision);

}  // namespace superlin::detail
