// The numbers at one node of a curve, as one vector or as few as the processor allows.
#pragma once

#include "core/number.hpp"

#if defined(__CUDACC__)
#define SUPERLIN_WIDEST 1
#elif defined(__AVX512F__)
#define SUPERLIN_WIDEST 8
#elif defined(__AVX2__)
#define SUPERLIN_WIDEST 4
#else
#define SUPERLIN_WIDEST 2
#endif

namespace superlin::core {

/// `kCount` is a power of two. This form has two halves.
template <int kCount, bool kIsOneVector = (kCount > 1 && kCount <= SUPERLIN_WIDEST),
          int kWidest = SUPERLIN_WIDEST>
struct NodeNumbers {
  using Half = NodeNumbers<kCount / 2>;
  Half low, high;

  static SUPERLIN_SMALL NodeNumbers load(const double* from) {
    return {Half::load(from), Half::load(from + kCount / 2)};
  }
  /// `plain` where bit `axis` of a number's index is 0, and `sloped` where it is 1.
  static SUPERLIN_SMALL NodeNumbers along(int axis, double plain, double sloped) {
    return {Half::along(axis, plain, sloped),
            Half::along(axis, 2 << axis == kCount ? sloped : plain, sloped)};
  }
  SUPERLIN_SMALL NodeNumbers operator+(const NodeNumbers& b) const {
    return {low + b.low, high + b.high};
  }
  SUPERLIN_SMALL NodeNumbers operator*(const NodeNumbers& b) const {
    return {low * b.low, high * b.high};
  }
  [[nodiscard]] SUPERLIN_SMALL double total() const { return (low + high).total(); }
};

template <int kWidest>
struct NodeNumbers<1, false, kWidest> {
  double number;

  static SUPERLIN_SMALL NodeNumbers load(const double* from) { return {*from}; }
  static SUPERLIN_SMALL NodeNumbers along(int, double plain, double) { return {plain}; }
  SUPERLIN_SMALL NodeNumbers operator+(const NodeNumbers& b) const { return {number + b.number}; }
  SUPERLIN_SMALL NodeNumbers operator*(const NodeNumbers& b) const { return {number * b.number}; }
  [[nodiscard]] SUPERLIN_SMALL double total() const { return number; }
};

#ifndef __CUDACC__
template <int kCount>
struct VectorOf {
  // NOLINTNEXTLINE(modernize-use-using): GCC drops these attributes from an alias.
  typedef double Type __attribute__((vector_size(8 * kCount), aligned(8), may_alias));
};

template <int kCount, int kWidest>
struct NodeNumbers<kCount, true, kWidest> {
  typename VectorOf<kCount>::Type numbers;

  static SUPERLIN_SMALL NodeNumbers load(const double* from) {
    return {*reinterpret_cast<const typename VectorOf<kCount>::Type*>(from)};
  }
  static SUPERLIN_SMALL NodeNumbers along(int axis, double plain, double sloped) {
    NodeNumbers bits{};
    SUPERLIN_WRITE_OUT
    for (int k = 0; k < kCount; ++k) bits.numbers[k] = k >> axis & 1;
    return {bits.numbers == 0 ? plain : sloped};
  }
  SUPERLIN_SMALL NodeNumbers operator+(const NodeNumbers& b) const { return {numbers + b.numbers}; }
  SUPERLIN_SMALL NodeNumbers operator*(const NodeNumbers& b) const { return {numbers * b.numbers}; }
  [[nodiscard]] SUPERLIN_SMALL double total() const {
    double each[kCount];
    SUPERLIN_WRITE_OUT
    for (int k = 0; k < kCount; ++k) each[k] = numbers[k];
    return (NodeNumbers<kCount / 2>::load(each) + NodeNumbers<kCount / 2>::load(each + kCount / 2))
        .total();
  }
};
#endif

}  // namespace superlin::core
