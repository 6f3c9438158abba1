// A cubic spline on a grid of two or three dimensions, as a sum of B-splines. It has one number for
// each node, where values and slopes would take four or eight, and so stays in a cache.
#pragma once

#include "core/batch/rows.hpp"

namespace superlin::core {

/// A value, and its slope along each axis.
template <class V>
struct CurvePoint {
  V value, slopes[3];
};

template <class V>
SUPERLIN_SMALL double& in_lane(V& number, int lane) {
  return reinterpret_cast<double*>(&number)[lane];
}
template <class V>
SUPERLIN_SMALL double in_lane(const V& number, int lane) {
  return reinterpret_cast<const double*>(&number)[lane];
}

/// Two sums of four neighbours along the last axis: for a value, and for a slope. Lanes bring their
/// own form of this and of the next two functions.
struct TwoFours {
  double each[8];

  static SUPERLIN_SMALL TwoFours twice(const double* four) {
    return {{four[0], four[1], four[2], four[3], four[0], four[1], four[2], four[3]}};
  }
  static SUPERLIN_SMALL TwoFours of(double first, double second) {
    return {{first, first, first, first, second, second, second, second}};
  }
  static SUPERLIN_SMALL TwoFours of(double all) { return of(all, all); }
  SUPERLIN_SMALL TwoFours operator*(TwoFours b) const {
    SUPERLIN_WRITE_OUT
    for (int k = 0; k < 8; ++k) b.each[k] *= each[k];
    return b;
  }
  SUPERLIN_SMALL void add(const TwoFours& a, const TwoFours& b) {
    SUPERLIN_WRITE_OUT
    for (int k = 0; k < 8; ++k) each[k] = mul_add(a.each[k], b.each[k], each[k]);
  }
  SUPERLIN_SMALL void store(int half, double* four) const {
    SUPERLIN_WRITE_OUT
    for (int k = 0; k < 4; ++k) four[k] = each[4 * half + k];
  }
};
SUPERLIN_SMALL TwoFours two_fours_for(double) { return {}; }

/// From four numbers of each lane to four numbers of the lanes.
SUPERLIN_SMALL void deal_fours(const double* from, double* to) {
  SUPERLIN_WRITE_OUT
  for (int k = 0; k < 4; ++k) to[k] = from[k];
}

/// Along one axis: the first of the four B-splines that reach a place, and their values and slopes.
template <class V>
struct Basis {
  V first, values[4], slopes[4];

  /// The nodes are at 0 to `count` - 1, and beyond them the spline keeps its value.
  SUPERLIN_SMALL void set(const V& x, int count) {
    constexpr double kRounder = 0x1.8p52, kSixth = 1.0 / 6;
    const V within = greater(V(0), lesser(V(count - 1), x));
    // Either piece serves at a node. A NaN takes the first.
    const V nearest = (within - 0.5 + kRounder) - kRounder;
    first = select(nearest > V(0), lesser(nearest, V(count - 2)), V(0));
    const V t = within - first, u = 1 - t, half = select(within == x, V(0.5), V(0));
    values[0] = kSixth * u * u * u, values[3] = kSixth * t * t * t;
    values[1] = mul_add(t * t, mul_add(t, V(0.5), V(-1)), V(4 * kSixth));
    values[2] = mul_add(u * u, mul_add(u, V(0.5), V(-1)), V(4 * kSixth));
    slopes[0] = -half * u * u, slopes[3] = half * t * t;
    slopes[1] = half * t * mul_add(t, V(3), V(-4));
    slopes[2] = half * u * mul_add(u, V(-3), V(4));
  }
};

template <class Fours, class Term, class Weight>
SUPERLIN_SMALL Fours sum_of_four(Term term, Weight weight) {
  Fours sum = term(0) * weight(0);
  SUPERLIN_WRITE_OUT
  for (int k = 1; k < 4; ++k) sum.add(term(k), weight(k));
  return sum;
}

/// An axis of `count` nodes has `count` + 2 coefficients. V is one number, or lanes. Each lane sums
/// its own over all axes but the last, which the lanes then take together.
template <int kDimensions, class V>
SUPERLIN_SMALL CurvePoint<V> grid_spline_at(const double* coefficients, const int* counts,
                                            const V* place) {
  constexpr int kLast = kDimensions - 1, kLanes = kLanesOf<V>;
  Basis<V> bases[kDimensions];
  V corner = 0;
  SUPERLIN_WRITE_OUT
  for (int axis = 0; axis < kDimensions; ++axis) {
    bases[axis].set(place[axis], counts[axis]);
    corner = mul_add(corner, V(counts[axis] + 2), bases[axis].first);
  }
  const long long row = counts[kLast] + 2,
                  first_stride = kDimensions == 2 ? row : row * (counts[1] + 2);
  // The value's sums, and then those of each slope but the last.
  double sums[kDimensions][4 * kLanes];
  SUPERLIN_KEEP_LOOP
  for (int lane = 0; lane < kLanes; ++lane) {
    using Fours = decltype(two_fours_for(corner));
    const double* from = coefficients + static_cast<long long>(in_lane(corner, lane));
    const auto along_first = [&](int j) {
      return sum_of_four<Fours>(
          [&](int i) { return Fours::twice(from + i * first_stride + j * row); },
          [&](int i) {
            return Fours::of(in_lane(bases[0].values[i], lane), in_lane(bases[0].slopes[i], lane));
          });
    };
    Fours both = along_first(0);
    if constexpr (kDimensions == 3) {
      const Fours rows[] = {both, along_first(1), along_first(2), along_first(3)};
      const auto along_second = [&](const V* weights) {
        return sum_of_four<Fours>([&](int j) { return rows[j]; },
                                  [&](int j) { return Fours::of(in_lane(weights[j], lane)); });
      };
      both = along_second(bases[1].values);
      along_second(bases[1].slopes).store(0, sums[2] + 4 * lane);
    }
    both.store(0, sums[0] + 4 * lane);
    both.store(1, sums[1] + 4 * lane);
  }
  CurvePoint<V> point{0, {0, 0, 0}};
  SUPERLIN_WRITE_OUT
  for (int kind = 0; kind < kDimensions; ++kind) {
    V along[4];
    deal_fours(sums[kind], along);
    V& total = kind == 0 ? point.value : point.slopes[kind - 1];
    SUPERLIN_WRITE_OUT
    for (int k = 0; k < 4; ++k) {
      total = mul_add(along[k], bases[kLast].values[k], total);
      if (kind == 0)
        point.slopes[kLast] = mul_add(along[k], bases[kLast].slopes[k], point.slopes[kLast]);
    }
  }
  return point;
}

}  // namespace superlin::core
