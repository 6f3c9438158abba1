// A measured curve in one to three dimensions, linear or cubic, and its value between its nodes.
#pragma once

#include "core/stages/grid_spline.hpp"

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

struct CurveNodes {
  int dimensions;
  /// Each axis's places, which rise.
  int counts[3];
  const double* places[3];
  /// A value at each node, which a cubic follows with its slope. A cubic of several dimensions has
  /// its coefficients, as in grid_spline_at().
  const double* values;
  bool is_cubic, extrapolates;

  /// V is one number, or lanes. `pieces` carries each lane's piece of each axis from one call to
  /// the next, as a hint.
  template <int kDimensions, bool kIsCubic, class V>
  SUPERLIN_SMALL CurvePoint<V> at(const V* place, int* pieces) const {
    if constexpr (kIsCubic && kDimensions > 1) {
      return grid_spline_at<kDimensions>(values, counts, place);
    } else {
      return between_nodes<kDimensions, kIsCubic>(place, pieces);
    }
  }

 private:
  template <int kDimensions, bool kIsCubic, class V>
  SUPERLIN_SMALL CurvePoint<V> between_nodes(const V* place, int* pieces) const {
    constexpr int kLanes = kLanesOf<V>;
    long long strides[kDimensions], stride = kIsCubic ? 2 : 1;
    Weights<V> weights[kDimensions];
    SUPERLIN_WRITE_OUT
    for (int axis = kDimensions - 1; axis >= 0; --axis) {
      V ends[2];
      SUPERLIN_KEEP_LOOP
      for (int lane = 0; lane < kLanes; ++lane) {
        int& piece = pieces[lane * kDimensions + axis];
        piece = piece_of(places[axis], counts[axis], in_lane(place[axis], lane), piece);
        in_lane(ends[0], lane) = places[axis][piece],
                         in_lane(ends[1], lane) = places[axis][piece + 1];
      }
      weights[axis] = weights_in<kIsCubic>(ends, place[axis]);
      strides[axis] = stride;
      stride *= counts[axis];
    }
    CurvePoint<V> point;
    SUPERLIN_KEEP_LOOP
    for (int lane = 0; lane < kLanes; ++lane) {
      const double* corner = values;
      SUPERLIN_WRITE_OUT
      for (int axis = 0; axis < kDimensions; ++axis)
        corner += pieces[lane * kDimensions + axis] * strides[axis];
      const auto sums = contract<0, kDimensions, kIsCubic>(corner, strides, weights, lane);
      in_lane(point.value, lane) = sums.value;
      SUPERLIN_WRITE_OUT
      for (int axis = 0; axis < kDimensions; ++axis)
        in_lane(point.slopes[axis], lane) = sums.slopes[axis];
    }
    return point;
  }

  /// What the two ends of a piece, and the slopes there, add to the value and to its slope.
  template <class V>
  struct Weights {
    V of_value[2][2], of_slope[2][2];
  };

  template <bool kIsCubic, class V>
  [[nodiscard]] SUPERLIN_SMALL Weights<V> weights_in(const V* ends, const V& x) const {
    const V width = ends[1] - ends[0], free = (x - ends[0]) / width;
    const V t = extrapolates ? free : greater(V(0), lesser(V(1), free)), u = 1 - t,
            moves = select(t == free, V(1), V(0)), steep = moves / width;
    if (!kIsCubic) return {{{u, 0}, {t, 0}}, {{-steep, 0}, {steep, 0}}};
    const V rise = t * t * (3 - 2 * t), steepness = 6 * t * u * steep;
    return {{{1 - rise, width * t * u * u}, {rise, -width * t * t * u}},
            {{-steepness, moves * u * (1 - 3 * t)}, {steepness, moves * t * (3 * t - 2)}}};
  }

  /// Sums one lane's nodes over the two ends of each axis from `kAxis` on.
  template <int kAxis, int kDimensions, bool kIsCubic, class V>
  static SUPERLIN_SMALL CurvePoint<double> contract(const double* from, const long long* strides,
                                                    const Weights<V>* weights, int lane) {
    CurvePoint<double> sums{};
    if constexpr (kAxis == kDimensions) {
      sums.value = *from;
    } else {
      const auto& [of_value, of_slope] = weights[kAxis];
      SUPERLIN_WRITE_OUT
      for (int end = 0; end < 2; ++end, from += strides[kAxis]) {
        const auto inner = contract<kAxis + 1, kDimensions, kIsCubic>(from, strides, weights, lane);
        sums.value += inner.value * in_lane(of_value[end][0], lane);
        sums.slopes[kAxis] += inner.value * in_lane(of_slope[end][0], lane);
        SUPERLIN_WRITE_OUT
        for (int axis = kAxis + 1; axis < kDimensions; ++axis)
          sums.slopes[axis] += inner.slopes[axis] * in_lane(of_value[end][0], lane);
        if (!kIsCubic) continue;
        sums.value += from[1] * in_lane(of_value[end][1], lane);
        sums.slopes[kAxis] += from[1] * in_lane(of_slope[end][1], lane);
      }
    }
    return sums;
  }
};

}  // namespace superlin::core
