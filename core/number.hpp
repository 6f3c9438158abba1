// The rules of the iteration are generic over the number type: SIMD lanes, or the one number here.
// They branch with select(), and use any() only to skip work that no lane needs.
#pragma once

#include <cmath>

#ifdef __CUDACC__
#define SUPERLIN_RULE __host__ __device__ inline
#define SUPERLIN_SMALL __host__ __device__ __forceinline__
#else
#define SUPERLIN_RULE inline
// Always inlined, so that the linker never shares a copy between instruction sets.
#define SUPERLIN_SMALL __attribute__((always_inline)) inline
#endif
#ifdef __CUDA_ARCH__
#define SUPERLIN_UNROLL _Pragma("unroll")
#else
#define SUPERLIN_UNROLL
#endif

namespace superlin::rules {

using Real = double;
inline constexpr Real kEpsilon = 0x1p-52;
inline constexpr Real kInfinity = HUGE_VAL;
inline constexpr Real kHuge = 1e290;
inline constexpr Real kTiny = 1e-290;

SUPERLIN_SMALL bool any(bool mask) { return mask; }
/// Bit k is set where lane k of the mask is.
SUPERLIN_SMALL unsigned lane_bits(bool mask) { return mask ? 1 : 0; }
SUPERLIN_SMALL Real select(bool mask, Real a, Real b) { return mask ? a : b; }
SUPERLIN_SMALL Real magnitude(Real a) { return ::fabs(a); }
SUPERLIN_SMALL Real root(Real a) { return ::sqrt(a); }
/// Both give b where a is NaN.
SUPERLIN_SMALL Real lesser(Real a, Real b) { return a < b ? a : b; }
SUPERLIN_SMALL Real greater(Real a, Real b) { return a > b ? a : b; }
SUPERLIN_SMALL Real mul_add(Real a, Real b, Real c) { return a * b + c; }
SUPERLIN_SMALL Real neg_mul_add(Real a, Real b, Real c) { return c - a * b; }

template <class V>
SUPERLIN_SMALL auto is_finite(const V& a) {
  return magnitude(a) < kInfinity;
}

/// By value, as device code may not refer to the host's constants.
template <class M, class V, class T>
SUPERLIN_SMALL void set_if(const M& mask, V& target, T value) {
  target = select(mask, value, target);
}

}  // namespace superlin::rules
