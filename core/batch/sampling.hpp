// Points of the unit cube. Each depends on the seed and its own number, never on who draws it.
#pragma once

#include "core/batch/rows.hpp"

namespace superlin::core {

/// The first word of Philox 2x64 with ten rounds (Salmon and others, 2011). It is written out here
/// because NVRTC can include no library.
SUPERLIN_RULE Bits random_bits(Bits seed, Bits index, Bits dimension, Bits stream) {
  constexpr Bits kMultiplier = 0xD2B74407B1CE6E93, kKeyStep = 0x9E3779B97F4A7C15;
  Bits left = index, right = dimension | stream << 32;
  for (int round = 0; round < 10; ++round, seed += kKeyStep) {
#ifdef __CUDA_ARCH__
    const Bits high = __umul64hi(kMultiplier, left);
#else
    const auto high = static_cast<Bits>(__uint128_t{kMultiplier} * left >> 64);
#endif
    const Bits low = kMultiplier * left;
    left = high ^ seed ^ right;
    right = low;
  }
  return left;
}

SUPERLIN_SMALL double to_fraction(Bits bits) {
  return (static_cast<double>(static_cast<long long>(bits >> 12)) + 0.5) * 0x1p-52;
}

/// A number in (0, 1) that is a function of its arguments.
SUPERLIN_SMALL double random_fraction(Bits seed, Bits index, Bits dimension, Bits stream) {
  return to_fraction(random_bits(seed, index, dimension, stream));
}

struct Sampling {
  /// Streams below these are redraws.
  static constexpr Bits kShiftStream = 1000, kShuffleStream = 1001;

  Size count = 0;
  Bits seed = 0;
  bool latin = false;
  /// How many hexadecimal digits the count has.
  int digits = 0;
  /// Null, or Sobol's sequence: for each dimension and each digit of an index's Gray code, what
  /// each of its 16 values adds to the point.
  const Bits* sobol = nullptr;

  /// A Feistel network is a permutation of a power of four, walked until it lands below the count.
  [[nodiscard]] SUPERLIN_RULE Size stratum(Size index, int dimension) const {
    int half = 0;
    while (count >> 2 * half != 0) ++half;
    const Bits mask = (Bits{1} << half) - 1;
    do {
      SUPERLIN_KEEP_LOOP
      for (Bits round = 0; round < 4; ++round) {
        const Bits low = index & mask;
        index =
            low << half |
            ((index >> half ^ random_bits(seed, low, dimension, kShuffleStream + round)) & mask);
      }
    } while (index >= count);
    return index;
  }

  /// One coordinate. Redraws, with `attempt` above 0, are uniform.
  [[nodiscard]] SUPERLIN_RULE double draw(Size index, int attempt, int dimension) const {
    if (sobol != nullptr && attempt == 0) {
      const Bits* table = sobol + 16 * digits * dimension;
      Bits point = 0, code = index ^ index >> 1;
      SUPERLIN_KEEP_LOOP
      for (int digit = 0; digit < digits; ++digit, code >>= 4, table += 16)
        point ^= table[code & 15];
      return to_fraction(point);
    }
    const double fraction = random_fraction(seed, index, dimension, attempt);
    if (!latin || attempt > 0) return fraction;
    return (static_cast<double>(stratum(index, dimension)) + fraction) / static_cast<double>(count);
  }
};

/// That fraction of the way from `from` to `to`, without overflow and never past `to`.
SUPERLIN_SMALL double between(double from, double to, double fraction) {
  if ((from <= 0 && to >= 0) || (from >= 0 && to <= 0))
    return fraction * to + (1 - fraction) * from;
  const double value = from + fraction * (to - from);
  return to > from ? lesser(value, to) : greater(value, to);
}

}  // namespace superlin::core
