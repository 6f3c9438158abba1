// Library functions from libm, a lane at a time.
#pragma once

#include <bit>
#include <cstdint>
#include <utility>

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
    // Fits that share a function's parameters have the same arguments in every lane.
    using Bits = std::conditional_t<sizeof(Real) == sizeof(double), std::uint64_t, std::uint32_t>;
    std::pair<Bits, Bits> last;
    Real value = 0;
    for (int lane = 0; lane < kWidth; ++lane) {
      const Real x = static_cast<const Real*>(a)[lane], y = static_cast<const Real*>(b)[lane];
      const std::pair bits(std::bit_cast<Bits>(x), std::bit_cast<Bits>(y));
      if (lane == 0 || bits != last) value = evaluate(x, y, 0);
      static_cast<Real*>(result)[lane] = value;
      last = bits;
    }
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
