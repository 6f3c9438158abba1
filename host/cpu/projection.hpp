// Products of one long vector with the columns of a matrix. Here the lanes hold points.
#pragma once

#include "cpu/kernels.hpp"

namespace superlin::detail {

/// It sweeps over the vector with a few columns at a time, whose sums stay in registers.
template <class V>
class Projector {
 public:
  static void project(const OrthonormalColumns& onto, const double* y, double* rest,
                      double* products) {
    const Projector at(onto, rest, products);
    const int first = onto.removed < kAtOnce ? onto.removed : kAtOnce;
    at.weigh(onto, y, first);
    at.multiply(first, onto.removed);
    int left = onto.removed;
    for (; left > kAtOnce; left -= kAtOnce) at.remove(left - kAtOnce, kAtOnce, y);
    products[onto.count] = at.remove(0, left, y + onto.points);
    at.multiply(onto.removed, onto.count);
  }

 private:
  static constexpr std::size_t kLanes = core::kLanesOf<V>;
  static constexpr int kAtOnce = 4;

  Projector(const OrthonormalColumns& onto, double* rest, double* products)
      : columns_(reinterpret_cast<const V*>(onto.columns)),
        rest_(reinterpret_cast<V*>(rest)),
        blocks_(onto.stride / kLanes),
        products_(products) {}

  /// Returns `sweep.operator()<count>()`.
  template <int kCount = kAtOnce>
  static SUPERLIN_SMALL auto with_count(int count, const auto& sweep) {
    if constexpr (kCount > 0) {
      if (count < kCount) return with_count<kCount - 1>(count, sweep);
    }
    return sweep.template operator()<kCount>();
  }

  /// The products of so many columns with the vector whose block b is `block(b)`.
  SUPERLIN_SMALL void sum_products(int first, int count, const auto& block) const {
    with_count(count, [&, blocks = blocks_, columns = columns_ + first * blocks_]<int kCount>() {
      V sums[kCount + 1];
      for (V& sum : sums) sum = 0;
      for (std::size_t b = 0; b < blocks; ++b) {
        const V value = block(b);
        for (int k = 0; k < kCount; ++k) sums[k] = mul_add(columns[k * blocks + b], value, sums[k]);
      }
      for (int k = 0; k < kCount; ++k) products_[first + k] = sum_of_lanes(sums[k]);
    });
  }

  [[gnu::flatten]] void multiply(int first, int end) const {
    for (; first < end; first += kAtOnce)
      sum_products(first, end - first, [rest = rest_](std::size_t b) { return rest[b]; });
  }

  [[gnu::flatten]] void weigh(const OrthonormalColumns& onto, const double* y, int count) const {
    const V *weights = reinterpret_cast<const V*>(onto.weights),
            *offsets = reinterpret_cast<const V*>(onto.offsets);
    const std::size_t whole = onto.points / kLanes;
    double tail[2 * kMostLanes];
    for (std::size_t k = whole * kLanes; k < onto.stride; ++k)
      tail[k - whole * kLanes] = k < onto.points ? y[k] : 0;
    sum_products(0, count, [=, last = +tail, rest = rest_](std::size_t b) {
      V value;
      load_unaligned(value, b < whole ? y + b * kLanes : last + (b - whole) * kLanes);
      return rest[b] = mul_add(value, weights[b], -offsets[b]);
    });
  }

  /// Returns the sum of the squares of what is left. Meanwhile it fetches the `next` curve.
  [[gnu::flatten]] double remove(int first, int count, const double* next) const {
    return with_count(count, [&, blocks = blocks_, rest = rest_,
                              columns = columns_ + first * blocks_]<int kCount>() {
      V squares = 0, along[kCount + 1];
      for (int k = 0; k < kCount; ++k) along[k] = products_[first + k];
      for (std::size_t b = 0; b < blocks; ++b) {
        for (std::size_t line = 0; line < kLanes; line += 8)
          __builtin_prefetch(next + b * kLanes + line, 0, 2);
        V value = rest[b];
        for (int k = 0; k < kCount; ++k)
          value = neg_mul_add(columns[k * blocks + b], along[k], value);
        squares = mul_add(value, value, squares);
        rest[b] = value;
      }
      return sum_of_lanes(squares);
    });
  }

  const V* columns_;
  V* rest_;
  std::size_t blocks_;
  double* products_;
};

}  // namespace superlin::detail
