// How many problems an engine works on side by side.
#pragma once

namespace superlin::detail {

/// In double, and in float.
inline constexpr int kMostLanes = 16, kMostSingleLanes = 32;

}  // namespace superlin::detail
