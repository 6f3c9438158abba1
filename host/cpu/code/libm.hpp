// Library functions from libm, a lane at a time.
#pragma once

#include <cmath>

#include "cpu/kernels.hpp"

namespace superlin::detail {

template <class V>
struct Libm {
  static constexpr int kWidth = sizeof(V) / sizeof(double);

  template <Op kOp>
  static void apply(double* result, const double* a, const double* b) {
    const auto evaluate = operation(kOp).evaluate;
    for (int lane = 0; lane < kWidth; ++lane) result[lane] = evaluate(a[lane], b[lane], 0);
  }

  static LibraryCall library_call(Op op) {
#define SUPERLIN_ENTRY(name) apply<Op::name>,
    static constexpr LibraryCall kCalls[] = {
        SUPERLIN_LIBRARY_FUNCTIONS(SUPERLIN_ENTRY) apply<Op::pow>, apply<Op::atan2>,
        SUPERLIN_LATER_VECTOR_FUNCTIONS(SUPERLIN_ENTRY) SUPERLIN_SCALAR_CALLS(SUPERLIN_ENTRY)};
#undef SUPERLIN_ENTRY
    return kCalls[static_cast<int>(op) - static_cast<int>(Op::exp)];
  }

  static V scale(const V& a, const V& k) {
    V result;
    apply<Op::scale>(reinterpret_cast<double*>(&result), reinterpret_cast<const double*>(&a),
                     reinterpret_cast<const double*>(&k));
    return result;
  }
};

}  // namespace superlin::detail
