// The lane path. It is compiled once for each instruction set, with SUPERLIN_ISA naming it.
#include "cpu/lanes.hpp"

#include "cpu/binding.hpp"
#include "cpu/code/libm.hpp"

#ifdef __AVX2__
#include <sleef.h>
#endif

namespace superlin::detail {
namespace SUPERLIN_ISA {
namespace {

#ifdef __AVX2__

#ifdef __AVX512F__
#define SLEEF(name) Sleef_##name##d8_u10avx512f
#define SLEEF_FLOAT(name) Sleef_##name##f16_u10avx512f
constexpr VectorCode kCode = VectorCode::avx512;
#else
#define SLEEF(name) Sleef_##name##d4_u10avx2
#define SLEEF_FLOAT(name) Sleef_##name##f8_u10avx2
constexpr VectorCode kCode = VectorCode::avx2;
#endif

/// SLEEF overflows early in these, so past this size a lane goes to libm.
constexpr double trusted_size(Op op) {
  return op == Op::sinh || op == Op::cosh || op == Op::expm1 ? 700
         : op == Op::asinh || op == Op::acosh                ? 1e150
         : op == Op::log1p || op == Op::atan2                ? 1e300
                                                             : 0;
}

template <Op kOp, class V, class Function>
SUPERLIN_SMALL void apply(double* result, const double* a, const double* b, Function function) {
  constexpr double kTrusted = trusted_size(kOp);
  for (std::size_t at = 0; at < sizeof(V) / sizeof(double); at += hn::Lanes(Tag())) {
    const Vector x = hn::Load(Tag(), a + at), y = hn::Load(Tag(), b + at);
    Vector value = Native{function(x.native.raw, y.native.raw)};
    const VectorMask beyond = magnitude(x) > kTrusted || magnitude(y) > kTrusted;
    if (kTrusted > 0 && any(beyond)) {
      Libm<Vector>::apply<kOp>(result + at, a + at, b + at);
      value = select(beyond, hn::Load(Tag(), result + at), value);
    }
    hn::Store(value.native, Tag(), result + at);
  }
}

template <Op kOp, class V>
void apply_by_lane(double* result, const double* a, const double* b) {
  if constexpr (kOp == Op::floor || kOp == Op::ceil || kOp == Op::rint) {
    for (std::size_t at = 0; at < sizeof(V) / sizeof(double); at += hn::Lanes(Tag())) {
      const Native x = hn::Load(Tag(), a + at);
      hn::Store(kOp == Op::floor  ? hn::Floor(x)
                : kOp == Op::ceil ? hn::Ceil(x)
                                  : hn::Round(x),
                Tag(), result + at);
    }
  } else {
    // Generated code leaves the registers' upper halves in use, and each change between it and
    // libm's SSE code would then cost about a hundred cycles.
    _mm256_zeroupper();
    Libm<V>::template apply<kOp>(result, a, b);
  }
}

template <class V>
struct Math {
  static LibraryCall library_call(Op op) {
#define ENTRY(name, ...)                                                                          \
  [](double* result, const double* a, const double* b) {                                          \
    apply<Op::name, V>(result, a, b,                                                              \
                       [](auto x, [[maybe_unused]] auto y) { return SLEEF(name)(__VA_ARGS__); }); \
  },
#define UNARY(name) ENTRY(name, x)
#define SCALAR(name) apply_by_lane<Op::name, V>,
    static constexpr LibraryCall kCalls[] = {
        SUPERLIN_LIBRARY_FUNCTIONS(UNARY) ENTRY(pow, x, y) ENTRY(atan2, x, y)
            SUPERLIN_LATER_VECTOR_FUNCTIONS(UNARY) SUPERLIN_SCALAR_CALLS(SCALAR)};
    return kCalls[static_cast<int>(op) - static_cast<int>(Op::exp)];
  }
  static V scale(const V& a, const V& k) { return Libm<V>::scale(a, k); }
};

void widened(float* result, const float* a, const float* b, LibraryCall in_double) {
  constexpr std::size_t kWidth = sizeof(Pair) / sizeof(double);
  alignas(64) double x[kWidth], y[kWidth], value[kWidth];
  for (std::size_t lane = 0; lane < kWidth; ++lane) x[lane] = a[lane], y[lane] = b[lane];
  in_double(value, x, y);
  for (std::size_t lane = 0; lane < kWidth; ++lane) result[lane] = static_cast<float>(value[lane]);
}

FloatCall float_call(Op op) {
  using Floats = hn::ScalableTag<float>;
#define FLOAT_ENTRY(name, ...)                                                                  \
  if (op == Op::name)                                                                           \
    return [](float* result, const float* a, const float* b, LibraryCall) {                     \
      [[maybe_unused]] const auto x = hn::Load(Floats(), a).raw, y = hn::Load(Floats(), b).raw; \
      hn::Store(hn::Vec<Floats>{SLEEF_FLOAT(name)(__VA_ARGS__)}, Floats(), result);             \
    };
  FLOAT_ENTRY(log, x)
  FLOAT_ENTRY(sin, x)
  FLOAT_ENTRY(cos, x)
  FLOAT_ENTRY(pow, x, y)
  return widened;
}

#define TEXT(isa) #isa
#define NAME_OF(isa) TEXT(isa)
constexpr Kernels kNarrow =
    make_kernels<Vector, Math<Vector>, Copies::few>(NAME_OF(SUPERLIN_ISA) "_narrow", kCode);
constexpr Kernels kKernels =
    make_kernels<Pair, Math<Pair>, Copies::all>(NAME_OF(SUPERLIN_ISA), kCode, &kNarrow, float_call);

#else

constexpr Kernels kKernels =
    make_kernels<Pair, Libm<Pair>, Copies::few>("portable", VectorCode::none);

#endif

}  // namespace
}  // namespace SUPERLIN_ISA

#define JOIN(isa) isa##_kernels
#define KERNELS_OF(isa) JOIN(isa)
const Kernels& KERNELS_OF(SUPERLIN_ISA)() { return SUPERLIN_ISA::kKernels; }

}  // namespace superlin::detail
