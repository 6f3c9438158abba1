// Library functions from libm, a lane at a time.
#pragma once

#include <cmath>

#include "cpu/kernels.hpp"

namespace superlin::detail {

template <class V>
struct Libm {
  using Real = typename core::Traits<V>::Real;
  static constexpr int kWidth = sizeof(V) / sizeof(Real);

  template <Op kOp>
  static void apply(void* result, const void* a, const void* b) {
    const auto evaluate = operation(kOp).evaluate;
    for (int lane = 0; lane < kWidth; ++lane)
      static_cast<Real*>(result)[lane] =
          evaluate(static_cast<const Real*>(a)[lane], static_cast<const Real*>(b)[lane], 0);
  }

  static LibraryCall library_call(Op op) {
#define SUPERLIN_ENTRY(name) apply<Op::name>,
    static constexpr LibraryCall kCalls[] = {
        SUPERLIN_LIBRARY_FUNCTIONS(SUPERLIN_ENTRY) apply<Op::pow>, apply<Op::atan2>,
        SUPERLIN_LATER_VECTOR_FUNCTIONS(SUPERLIN_ENTRY) SUPERLIN_SCALAR_CALLS(SUPERLIN_ENTRY)};
#undef SUPERLIN_ENTRY
    return kCalls[static_cast<int>(op) - static_cast<int>(Op::exp)];
  }

  static V exp(const V& a) {
    V result;
    apply<Op::exp>(&result, &a, &a);
    return result;
  }
  static V log(const V& a) {
    V result;
    apply<Op::log>(&result, &a, &a);
    return result;
  }
};

}  // namespace superlin::detail
