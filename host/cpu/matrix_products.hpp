// Products with a dense matrix, for one large problem. The lanes lie along its rows.
#pragma once

#include "cpu/kernels.hpp"

namespace superlin::detail {

template <class V>
class MatrixProducts {
 public:
  [[gnu::flatten]] static void multiply(const MatrixRows& matrix, const double* x, double* sums) {
    std::size_t row = 0;
    for (; row + kAtOnce <= matrix.count; row += kAtOnce) multiply<kAtOnce>(matrix, row, x, sums);
    for (; row < matrix.count; ++row) multiply<1>(matrix, row, x, sums);
  }

  [[gnu::flatten]] static void combine(const MatrixRows& matrix, const double* weights, int sets,
                                       double* sums) {
    if (sets == MatrixRows::kSets) return combine<MatrixRows::kSets, 1>(matrix, weights, sums, 0);
    for (int set = 0; set < sets; ++set)
      combine<1, kAtOnce>(matrix, weights + set * matrix.count, sums + set * matrix.stride, 0);
  }

 private:
  static constexpr std::size_t kLanes = core::kLanesOf<V>, kAtOnce = 4;

  static SUPERLIN_SMALL V load(const double* from) {
    V value;
    load_unaligned(value, from);
    return value;
  }

  template <std::size_t kRows>
  static SUPERLIN_SMALL void multiply(const MatrixRows& matrix, std::size_t first, const double* x,
                                      double* sums) {
    const double* rows = matrix.numbers + first * matrix.stride;
    V own[kRows];
    for (V& sum : own) sum = 0;
    std::size_t at = 0;
    for (; at + kLanes <= matrix.length; at += kLanes) {
      for (std::size_t k = 0; k < kRows; ++k)
        own[k] = mul_add(load(rows + k * matrix.stride + at), load(x + at), own[k]);
    }
    for (std::size_t k = 0; k < kRows; ++k) {
      double sum = sum_of_lanes(own[k]);
      for (std::size_t i = at; i < matrix.length; ++i) sum += rows[k * matrix.stride + i] * x[i];
      sums[first + k] += sum;
    }
  }

  /// The columns from `at` on, kBlocks vectors of them at a time.
  template <std::size_t kSets, std::size_t kBlocks>
  static SUPERLIN_SMALL void combine(const MatrixRows& matrix, const double* weights, double* sums,
                                     std::size_t at) {
    for (; at + kBlocks * kLanes <= matrix.length; at += kBlocks * kLanes) {
      V own[kSets * kBlocks];
      for (V& sum : own) sum = 0;
      for (std::size_t row = 0; row < matrix.count; ++row) {
        const double* numbers = matrix.numbers + row * matrix.stride + at;
#pragma GCC unroll 8
        for (std::size_t k = 0; k < kSets * kBlocks; ++k)
          own[k] = mul_add(load(numbers + k % kBlocks * kLanes),
                           V(weights[k / kBlocks * matrix.count + row]), own[k]);
      }
      for (std::size_t k = 0; k < kSets * kBlocks; ++k)
        store_unaligned(own[k], sums + k / kBlocks * matrix.stride + at + k % kBlocks * kLanes);
    }
    if constexpr (kBlocks > 1) return combine<kSets, kBlocks / 2>(matrix, weights, sums, at);
    for (; at < matrix.length; ++at) {
      double own[kSets] = {};
      for (std::size_t row = 0; row < matrix.count; ++row) {
        for (std::size_t set = 0; set < kSets; ++set)
          own[set] += matrix.numbers[row * matrix.stride + at] * weights[set * matrix.count + row];
      }
      for (std::size_t set = 0; set < kSets; ++set) sums[set * matrix.stride + at] = own[set];
    }
  }
};

}  // namespace superlin::detail
