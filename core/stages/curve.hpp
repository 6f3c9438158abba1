// A measured curve in one to three dimensions, linear or cubic, and its value between its nodes.
#pragma once

#include "core/batch/rows.hpp"
#include "core/stages/node.hpp"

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
template <class V>
struct CurvePoint {
  V value, slopes[3];
};

struct CurveNodes {
  int dimensions;
  /// Each axis's places, which rise.
  int counts[3];
  const double* places[3];
  /// A value at each node. A cubic has 2^dimensions: bit d of the index says "slope along axis d".
  const double* values;
  bool is_cubic, extrapolates;

  /// V is one number, or lanes. `pieces` carries each lane's piece of each axis from one call to
  /// the next, as a hint.
  template <int kDimensions, bool kIsCubic, class V>
  SUPERLIN_SMALL CurvePoint<V> at(const V* place, int* pieces) const {
    constexpr int kLanes = kLanesOf<V>, kKinds = kIsCubic ? 1 << kDimensions : 1;
    long long strides[kDimensions], stride = kKinds;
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
      const auto sums =
          contract<0, kDimensions, NodeNumbers<kKinds>>(corner, strides, weights, lane);
      in_lane(point.value, lane) = sums.value.total();
      SUPERLIN_WRITE_OUT
      for (int axis = 0; axis < kDimensions; ++axis)
        in_lane(point.slopes[axis], lane) = sums.slopes[axis].total();
    }
    return point;
  }

 private:
  template <class V>
  static SUPERLIN_SMALL double& in_lane(V& number, int lane) {
    return reinterpret_cast<double*>(&number)[lane];
  }
  template <class V>
  static SUPERLIN_SMALL double in_lane(const V& number, int lane) {
    return reinterpret_cast<const double*>(&number)[lane];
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
  template <int kAxis, int kDimensions, class Node, class V>
  static SUPERLIN_SMALL CurvePoint<Node> contract(const double* from, const long long* strides,
                                                  const Weights<V>* weights, int lane) {
    CurvePoint<Node> sums{};
    if constexpr (kAxis == kDimensions) {
      sums.value = Node::load(from);
    } else {
      const auto low = contract<kAxis + 1, kDimensions, Node>(from, strides, weights, lane),
                 high = contract<kAxis + 1, kDimensions, Node>(from + strides[kAxis], strides,
                                                               weights, lane);
      const auto& [of_value, of_slope] = weights[kAxis];
      const Node by_low = weight_of<Node>(kAxis, of_value[0], lane),
                 by_high = weight_of<Node>(kAxis, of_value[1], lane);
      sums.value = low.value * by_low + high.value * by_high;
      sums.slopes[kAxis] = low.value * weight_of<Node>(kAxis, of_slope[0], lane) +
                           high.value * weight_of<Node>(kAxis, of_slope[1], lane);
      SUPERLIN_WRITE_OUT
      for (int axis = kAxis + 1; axis < kDimensions; ++axis)
        sums.slopes[axis] = low.slopes[axis] * by_low + high.slopes[axis] * by_high;
    }
    return sums;
  }

  template <class Node, class V>
  static SUPERLIN_SMALL Node weight_of(int axis, const V* weights, int lane) {
    return Node::along(axis, in_lane(weights[0], lane), in_lane(weights[1], lane));
  }
};

}  // namespace superlin::core
