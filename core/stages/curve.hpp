// A measured curve in one to three dimensions, linear or cubic, and its value between its nodes.
#pragma once

#include "core/batch/rows.hpp"

namespace superlin::core {

/// The piece of at least two rising places that holds x, or the nearest one.
template <class Places>
SUPERLIN_SMALL int piece_of(Places places, int count, double x, int hint) {
  if (places[hint] <= x) {
    if (x < places[hint + 1]) return hint;
    if (hint + 2 < count && x < places[hint + 2]) return hint + 1;
  }
  int low = 0, high = count - 2;
  while (low < high) {
    const int middle = (low + high + 1) / 2;
    x < places[middle] ? high = middle - 1 : low = middle;
  }
  return low;
}

/// A value, and its slope along each axis.
struct CurvePoint {
  double value, slopes[3];
};

struct CurveNodes {
  int dimensions;
  /// Each axis's places, which rise.
  int counts[3];
  const double* places[3];
  /// A value at each node. A cubic has 2^dimensions: bit d of the index says "slope along axis d".
  const double* values;
  bool is_cubic, extrapolates;

  /// `pieces` carries each axis's piece from one call to the next, as a hint.
  template <int kDimensions, bool kIsCubic>
  SUPERLIN_SMALL CurvePoint at(const double* place, int* pieces) const {
    Weights weights[kDimensions];
    long long strides[kDimensions], stride = kIsCubic ? 1 << kDimensions : 1;
    const double* corner = values;
    for (int axis = kDimensions; axis-- > 0; stride *= counts[axis]) {
      pieces[axis] = piece_of(places[axis], counts[axis], place[axis], pieces[axis]);
      weights[axis] = weights_in<kIsCubic>(places[axis] + pieces[axis], place[axis]);
      strides[axis] = stride;
      corner += pieces[axis] * stride;
    }
    return contract < 0, kDimensions, kIsCubic ? 2 : 1 > (corner, strides, weights);
  }

 private:
  /// What the two ends of a piece, and the slopes there, add to the value and to its slope.
  struct Weights {
    double of_value[2][2], of_slope[2][2];
  };

  template <bool kIsCubic>
  [[nodiscard]] SUPERLIN_SMALL Weights weights_in(const double* ends, double x) const {
    const double width = ends[1] - ends[0], inverse = 1 / width, free = (x - ends[0]) / width;
    const double t = extrapolates ? free : clamped(free, 0, 1), u = 1 - t,
                 moves = t == free ? 1 : 0;
    if (!kIsCubic) return {{{u, 0}, {t, 0}}, {{-moves * inverse, 0}, {moves * inverse, 0}}};
    const double rise = t * t * (3 - 2 * t), steepness = moves * 6 * t * u * inverse;
    return {{{1 - rise, width * t * u * u}, {rise, -width * t * t * u}},
            {{-steepness, moves * u * (1 - 3 * t)}, {steepness, moves * t * (3 * t - 2)}}};
  }

  /// Sums over the axes from `kAxis` on.
  template <int kAxis, int kDimensions, int kKinds>
  static SUPERLIN_SMALL CurvePoint contract(const double* from, const long long* strides,
                                            const Weights* weights) {
    if constexpr (kAxis == kDimensions) {
      return {*from, {}};
    } else {
      // Adding to -0.0 changes nothing, so the compiler drops the first addition.
      CurvePoint sums{-0.0, {-0.0, -0.0, -0.0}};
      SUPERLIN_WRITE_OUT
      for (int term = 0; term < 2 * kKinds; ++term) {
        const int end = term / kKinds, kind = term % kKinds;
        const CurvePoint inner = contract<kAxis + 1, kDimensions, kKinds>(
            from + end * strides[kAxis] + (kind << kAxis), strides, weights);
        const double weight = weights[kAxis].of_value[end][kind];
        sums.value += weight * inner.value;
        sums.slopes[kAxis] += weights[kAxis].of_slope[end][kind] * inner.value;
        for (int axis = kAxis + 1; axis < kDimensions; ++axis)
          sums.slopes[axis] += weight * inner.slopes[axis];
      }
      return sums;
    }
  }
};

}  // namespace superlin::core
