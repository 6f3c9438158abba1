// The core is generic over the number type: double, float, or SIMD lanes of either. It branches
// with select(), and uses any() only to skip work that no lane needs.
#pragma once

#ifdef __CUDACC_RTC__
#define SUPERLIN_RULE __device__ __forceinline__
#define SUPERLIN_SMALL __device__ __forceinline__
#elif defined(__CUDACC__)
#define SUPERLIN_RULE __host__ __device__ inline
#define SUPERLIN_SMALL __host__ __device__ __forceinline__
#else
#define SUPERLIN_RULE inline
// Always inlined, so that the linker never shares a copy between instruction sets.
#define SUPERLIN_SMALL __attribute__((always_inline)) inline
#endif
#ifdef __CUDACC__
#define SUPERLIN_MATH(name) ::name
#else
#define SUPERLIN_MATH(name) __builtin_##name
#endif
// A kernel that keeps a problem in registers defines SUPERLIN_IN_REGISTERS.
#ifdef SUPERLIN_IN_REGISTERS
#define SUPERLIN_UNROLL _Pragma("unroll")
#else
#define SUPERLIN_UNROLL
#endif
#ifdef __CUDA_ARCH__
#define SUPERLIN_KEEP_LOOP _Pragma("unroll 1")
#define SUPERLIN_WRITE_OUT _Pragma("unroll")
#else
#define SUPERLIN_WRITE_OUT _Pragma("GCC unroll 8")
#define SUPERLIN_KEEP_LOOP
#endif

namespace superlin::core {

/// Lanes name their element as `Real`, and count with numbers of that type.
template <class V>
struct Traits {
  using Real = typename V::Real;
  using Mask = decltype(V() < V());
  using Whole = V;
  static constexpr bool has_lanes = true;
};

template <class R>
struct ScalarTraits {
  using Real = R;
  using Mask = bool;
  using Whole = int;
  static constexpr bool has_lanes = false;
};
template <>
struct Traits<double> : ScalarTraits<double> {};
template <>
struct Traits<float> : ScalarTraits<float> {};

template <class V>
using MaskOf = typename Traits<V>::Mask;
template <class V>
using WholeOf = typename Traits<V>::Whole;

/// How many problems a number holds.
template <class V>
inline constexpr int kLanesOf =
    sizeof(V) / sizeof(typename Traits<V>::Real);  // NOLINT(bugprone-sizeof-expression)

SUPERLIN_SMALL bool any(bool mask) { return mask; }
/// Bit k is set where lane k of the mask is.
SUPERLIN_SMALL unsigned lane_bits(bool mask) { return mask ? 1 : 0; }
template <class A, class B>
SUPERLIN_SMALL auto select(bool mask, A a, B b) {
  return mask ? a : b;
}

/// lesser() and greater() give b where a is NaN.
#define SUPERLIN_SCALAR_FUNCTIONS(Real, suffix)                                                   \
  SUPERLIN_SMALL Real magnitude(Real a) { return SUPERLIN_MATH(fabs##suffix)(a); }                \
  SUPERLIN_SMALL Real root(Real a) { return SUPERLIN_MATH(sqrt##suffix)(a); }                     \
  SUPERLIN_SMALL Real lesser(Real a, Real b) { return a < b ? a : b; }                            \
  SUPERLIN_SMALL Real greater(Real a, Real b) { return a > b ? a : b; }                           \
  SUPERLIN_SMALL Real mul_add(Real a, Real b, Real c) { return SUPERLIN_FUSED(suffix, a, b, c); } \
  SUPERLIN_SMALL Real neg_mul_add(Real a, Real b, Real c) {                                       \
    return SUPERLIN_FUSED(suffix, -a, b, c);                                                      \
  }
// Not every CPU can fuse, and doing it in software is slow.
#ifdef __CUDA_ARCH__
#define SUPERLIN_FUSED(suffix, a, b, c) ::fma##suffix(a, b, c)
#else
#define SUPERLIN_FUSED(suffix, a, b, c) (a * b + c)
#endif
SUPERLIN_SCALAR_FUNCTIONS(double, )
SUPERLIN_SCALAR_FUNCTIONS(float, f)

/// A mask with no lane set.
template <class V>
SUPERLIN_SMALL MaskOf<V> nowhere() {
  return V(0) != V(0);
}

/// Guards work that is harmless where it is not needed. Lanes would seldom all skip it.
template <class M>
SUPERLIN_SMALL bool possibly(const M&) {
  return true;
}
SUPERLIN_SMALL bool possibly(bool mask) { return mask; }

/// By value, as device code may not refer to the host's constants.
template <class M, class V, class T>
SUPERLIN_SMALL void set_if(const M& mask, V& target, T value) {
  target = select(mask, V(value), target);
}

template <class M>
SUPERLIN_SMALL void set_flag_if(const M& mask, M& flag, const M& value) {
  flag = (mask && value) || (!mask && flag);
}

template <class M, class V>
SUPERLIN_SMALL void count_if(const M& mask, V& count) {
  count = count + select(mask, V(1), V(0));
}

/// An enumerator in each lane.
template <class Enum, class V>
struct Choice {
  WholeOf<V> code;

  SUPERLIN_SMALL MaskOf<V> is(Enum value) const {
    return code == WholeOf<V>(static_cast<int>(value));
  }
  SUPERLIN_SMALL void set_if(const MaskOf<V>& mask, Enum value) {
    core::set_if(mask, code, static_cast<int>(value));
  }
  SUPERLIN_SMALL void set_if(const MaskOf<V>& mask, const Choice& other) {
    core::set_if(mask, code, other.code);
  }
};

/// An array of one problem whose neighbours lie `stride` apart, as they do in a GPU's memory.
template <class V>
struct Strided {
  V* data;
  long long stride;
  SUPERLIN_SMALL V& operator[](long long i) const { return data[i * stride]; }
  SUPERLIN_SMALL Strided operator+(long long i) const { return {data + i * stride, stride}; }
};

}  // namespace superlin::core
