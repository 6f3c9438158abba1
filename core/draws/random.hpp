// A chain's random numbers. Each depends on its stream and its count, and not on the lanes' width.
#pragma once

#include "core/batch/rows.hpp"

namespace superlin::core {

inline constexpr int kChains = 16;

/// SplitMix64 (Steele and others, 2014): its step, and its output from a state.
inline constexpr Bits kSplitMixStep = 0x9E3779B97F4A7C15U;
SUPERLIN_SMALL Bits split_mix(Bits z) {
  z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9U;
  z = (z ^ z >> 27) * 0x94D049BB133111EBU;
  return z ^ z >> 31;
}

/// The number whose lane k is `value(k)`.
template <class V, class Value>
SUPERLIN_SMALL V by_lane(Value value) {
  if constexpr (Traits<V>::has_lanes) {
    double lanes[kLanesOf<V>];
    for (int lane = 0; lane < kLanesOf<V>; ++lane) lanes[lane] = value(lane);
    V number;
    __builtin_memcpy(static_cast<void*>(&number), lanes, sizeof number);
    return number;
  } else {
    return value(0);
  }
}

/// For the chains from `first_chain` on, one in each lane.
template <class V, class Math>
class ChainRandom {
 public:
  SUPERLIN_SMALL ChainRandom(Bits stream, Bits count, int first_chain)
      : state_(stream + kSplitMixStep * (count * kChains + first_chain)) {}

  /// Above 0 and below 1.
  SUPERLIN_SMALL V uniform() {
    const Bits first = next();
    return by_lane<V>([&](int lane) {
             return __builtin_bit_cast(
                 double, split_mix(first + kSplitMixStep * lane) >> 12 | 0x3FF0000000000000U);
           }) -
           (1 - 0x1p-53);
  }

  /// Writes one of the `count` points of `size` numbers each.
  SUPERLIN_SMALL void choose(const double* points, int count, int size, V* chosen) {
    const Bits first = next();
    const double* own[kLanesOf<V>];
    for (int lane = 0; lane < kLanesOf<V>; ++lane)
      own[lane] = points + ((split_mix(first + kSplitMixStep * lane) >> 32) * count >> 32) * size;
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < size; ++i) chosen[i] = by_lane<V>([&](int lane) { return own[lane][i]; });
  }

  /// Two normal numbers, by Box and Muller's method. The sine's series gives a quarter of the
  /// angle, which is then doubled twice.
  SUPERLIN_SMALL void normals(V& first, V& second) {
    constexpr double kHalfPi = 1.5707963267948966;
    const V radius = root(-2 * Math::log(uniform())), angle = (uniform() - 0.5) * kHalfPi,
            square = angle * angle;
    V sine = 1;
    for (int k = 14; k > 0; k -= 2) sine = neg_mul_add(square * (1.0 / (k * (k + 1))), sine, V(1));
    sine = sine * angle;
    const V half_sine = 2 * sine * root(1 - sine * sine), half_cosine = 1 - 2 * sine * sine;
    first = radius * 2 * half_sine * half_cosine;
    second = radius * (1 - 2 * half_sine * half_sine);
  }

 private:
  SUPERLIN_SMALL Bits next() {
    const Bits now = state_;
    state_ += kSplitMixStep * kChains;
    return now;
  }

  Bits state_;
};

}  // namespace superlin::core
