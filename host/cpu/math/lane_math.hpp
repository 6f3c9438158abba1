// Library functions across lanes: from SLEEF on x86-64 with AVX2 and on Arm, and else from libm.
#pragma once

#include "cpu/math/lane_faddeeva.hpp"
#include "cpu/math/lane_functions.hpp"
#include "cpu/math/libm.hpp"

#if defined(__AVX2__) || defined(__aarch64__)
#include <sleef.h>
#define SUPERLIN_HAS_SLEEF
#endif

namespace superlin::detail::SUPERLIN_LANES {

#ifndef SUPERLIN_HAS_SLEEF
inline constexpr bool kHasVectorMath = false;
template <class V>
using Math = Libm<V>;
#else
inline constexpr bool kHasVectorMath = true;

#if defined(__AVX512F__)
#define SLEEF_double(name) Sleef_##name##d8_u10avx512f
#define SLEEF_float(name) Sleef_##name##f16_u10avx512f
#elif defined(__AVX2__)
#define SLEEF_double(name) Sleef_##name##d4_u10avx2
#define SLEEF_float(name) Sleef_##name##f8_u10avx2
#else
#define SLEEF_double(name) Sleef_##name##d2_u10advsimd
#define SLEEF_float(name) Sleef_##name##f4_u10advsimd
#endif
#define SLEEF SUPERLIN_JOINED(SLEEF, SUPERLIN_REAL)

/// SLEEF overflows early in these, so past this size a lane goes to libm.
constexpr Real trusted_size(Op op) {
  return op == Op::sinh || op == Op::cosh || op == Op::expm1 ? (kIsDouble ? 700 : 80)
         : op == Op::asinh || op == Op::acosh                ? (kIsDouble ? 1e150 : 1e18)
         : op == Op::log1p || op == Op::atan2                ? (kIsDouble ? 1e300 : 1e37)
                                                             : 0;
}

template <Op kOp, class V, class Function>
SUPERLIN_SMALL void apply(void* result, const void* a, const void* b, Function function) {
  constexpr Real kTrusted = trusted_size(kOp);
  for (std::size_t part = 0; part < sizeof(V) / sizeof(Vector); ++part) {
    const Vector x = static_cast<const Vector*>(a)[part], y = static_cast<const Vector*>(b)[part];
    const auto by_sleef = [&]() -> Vector { return Native{function(x.native.raw, y.native.raw)}; };
    Vector value = kOp == Op::erf ? error_function(x) : kOp == Op::log ? logarithm(x) : by_sleef();
    if (kOp == Op::log && any(!is_normal_and_positive(x)))
      value = select(is_normal_and_positive(x), value, by_sleef());
    const VectorMask beyond = magnitude(x) > kTrusted || magnitude(y) > kTrusted;
    if (kTrusted > 0 && any(beyond)) {
      Vector by_libm;
      Libm<Vector>::apply<kOp>(&by_libm, &x, &y);
      value = select(beyond, by_libm, value);
    }
    static_cast<Vector*>(result)[part] = value;
  }
}

template <Op kOp, class V>
void apply_libm(void* result, const void* a, const void* b) {
#ifdef __AVX2__
  // Generated code leaves the registers' upper halves in use, and each change between it and
  // libm's SSE code would then cost about a hundred cycles.
  _mm256_zeroupper();
#endif
  Libm<V>::template apply<kOp>(result, a, b);
}

struct VectorMath {
  static SUPERLIN_SMALL Vector exp(Vector a) { return exponential(a); }
  static SUPERLIN_SMALL Vector sin(Vector a) { return Native{SLEEF(sin)(a.native.raw)}; }
  static SUPERLIN_SMALL Vector cos(Vector a) { return Native{SLEEF(cos)(a.native.raw)}; }
  template <Op kOp>
  static void by_lane(Vector& result, const Vector& a, const Vector& b) {
    apply_libm<kOp, Vector>(&result, &a, &b);
  }
};

/// The functions that SLEEF lacks.
template <Op kOp, class V>
void apply_other(void* result, const void* a, const void* b) {
  if constexpr (kOp == Op::floor || kOp == Op::ceil || kOp == Op::rint) {
    for (std::size_t part = 0; part < sizeof(V) / sizeof(Vector); ++part) {
      const Native x = static_cast<const Vector*>(a)[part].native;
      static_cast<Vector*>(result)[part] = kOp == Op::floor  ? hn::Floor(x)
                                           : kOp == Op::ceil ? hn::Ceil(x)
                                                             : hn::Round(x);
    }
  } else if constexpr (kIsDouble && kOp >= Op::faddeeva_re && kOp <= Op::faddeeva_im2) {
    for (std::size_t part = 0; part < sizeof(V) / sizeof(Vector); ++part) {
      const Vector x = static_cast<const Vector*>(a)[part], y = static_cast<const Vector*>(b)[part];
      LaneFaddeeva<Vector, VectorMath>::apply<kOp>(static_cast<Vector*>(result)[part], x, y);
    }
  } else if constexpr (kOp == Op::lgamma) {
    const Vector* parts = static_cast<const Vector*>(a);
    for (const Vector* x = parts; x != parts + sizeof(V) / sizeof(Vector); ++x) {
      if (any(!(*x > 0 && *x < kTabledLogGammas && *x == hn::Floor(x->native))))
        return apply_libm<kOp, V>(result, a, b);
    }
    const double* table = log_gamma_table();
    for (int lane = 0; lane < core::kLanesOf<V>; ++lane)
      static_cast<Real*>(result)[lane] =
          static_cast<Real>(table[static_cast<int>(static_cast<const Real*>(a)[lane])]);
  } else {
    apply_libm<kOp, V>(result, a, b);
  }
}

template <class V>
struct Math {
  static LibraryCall library_call(Op op) {
#define ENTRY(name, ...)                                                                          \
  [](void* result, const void* a, const void* b) {                                                \
    apply<Op::name, V>(result, a, b,                                                              \
                       [](auto x, [[maybe_unused]] auto y) { return SLEEF(name)(__VA_ARGS__); }); \
  },
#define UNARY(name) ENTRY(name, x)
#define SCALAR(name) apply_other<Op::name, V>,
    static constexpr LibraryCall kCalls[] = {
        SUPERLIN_LIBRARY_FUNCTIONS(UNARY) ENTRY(pow, x, y) ENTRY(atan2, x, y)
            SUPERLIN_LATER_VECTOR_FUNCTIONS(UNARY) SUPERLIN_SCALAR_CALLS(SCALAR)};
    return kCalls[static_cast<int>(op) - static_cast<int>(Op::exp)];
  }

  static SUPERLIN_SMALL V exp(const V& a) { return exponential(a); }
  static SUPERLIN_SMALL V log(const V& a) {
    V result;
    apply<Op::log, V>(&result, &a, &a, [](auto x, auto) { return SLEEF(log)(x); });
    return result;
  }
};
#endif

}  // namespace superlin::detail::SUPERLIN_LANES
