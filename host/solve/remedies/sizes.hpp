// The iteration measures a parameter by the largest size that it has had. A start of 0 says nothing
// of that, so an offset of 1e9 counts hardly moves while the others go astray, and a shift of 1e11
// Hz passes for one with no effect. The curvature shows the size that such a parameter needs.
#pragma once

#include "solve/rerun.hpp"

namespace superlin::detail {

/// A second solve of a fit, with other sizes.
struct Retry : WarmStart {
  std::vector<double> x;
  /// Whether the first end would be reported as `converged`, so that any lower one must replace it.
  bool looks_sound = false;
};

/// From their starts, those of `fits` in which a parameter began at 0 and stayed far below its
/// size.
std::vector<Retry> retries_of_zero_starts(const Batch& batch, const Block& block,
                                          std::span<const std::uint32_t> fits);
/// Those of `fits` in which a parameter is so small that the check held it still, and those that
/// stalled: their damping may still be scaled for a start in other units.
std::vector<Retry> retries_from_ends(const Batch& batch, const Block& block,
                                     std::span<const std::uint32_t> fits);

}  // namespace superlin::detail
