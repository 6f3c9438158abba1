// The lane path. It is compiled once for each instruction set, with SUPERLIN_ISA naming it.
#include "cpu/lanes.hpp"

#include "cpu/libm.hpp"
#include "cpu/phases.hpp"

#ifdef __AVX2__
#include <sleef.h>
#endif

namespace superlin::detail {
namespace SUPERLIN_ISA {
namespace {

#ifdef __AVX2__

#ifdef __AVX512F__
#define SLEEF(name) Sleef_##name##d8_u10avx512f
constexpr VectorCode kCode = VectorCode::avx512;
#else
#define SLEEF(name) Sleef_##name##d4_u10avx2
constexpr VectorCode kCode = VectorCode::avx2;
#endif

/// SLEEF overflows early in these, so past this size a lane goes to libm.
constexpr Real trusted_size(Op op) {
  return op == Op::sinh || op == Op::cosh || op == Op::expm1 ? 700
         : op == Op::log1p || op == Op::atan2                ? 1e300
                                                             : 0;
}

template <Op kOp, class Function>
SUPERLIN_SMALL void apply(Real* result, const Real* a, const Real* b, Function function) {
  const Lanes x = *reinterpret_cast<const Lanes*>(a), y = *reinterpret_cast<const Lanes*>(b);
  Lanes value{Vector{function(x.low.raw, y.low.raw)}, Vector{function(x.high.raw, y.high.raw)}};
  constexpr Real kTrusted = trusted_size(kOp);
  const Mask beyond = magnitude(x) > kTrusted || magnitude(y) > kTrusted;
  if (kTrusted > 0 && any(beyond)) {
    Libm<Lanes>::apply<kOp>(result, a, b);
    value = select(beyond, *reinterpret_cast<const Lanes*>(result), value);
  }
  *reinterpret_cast<Lanes*>(result) = value;
}

struct Math {
  static LibraryCall library_call(Op op) {
#define ENTRY(name, ...)                                                                       \
  [](Real* result, const Real* a, const Real* b) {                                             \
    apply<Op::name>(result, a, b,                                                              \
                    [](auto x, [[maybe_unused]] auto y) { return SLEEF(name)(__VA_ARGS__); }); \
  },
#define UNARY(name) ENTRY(name, x)
    static constexpr LibraryCall kCalls[] = {SUPERLIN_LIBRARY_FUNCTIONS(UNARY) ENTRY(pow, x, y)
                                                 ENTRY(atan2, x, y)};
    return kCalls[static_cast<int>(op) - static_cast<int>(Op::exp)];
  }
  static Lanes scale(const Lanes& a, const Lanes& k) { return Libm<Lanes>::scale(a, k); }
};

#else

constexpr VectorCode kCode = VectorCode::none;
using Math = Libm<Lanes>;

#endif

#define TEXT(isa) #isa
#define NAME_OF(isa) TEXT(isa)
constexpr Kernels kKernels = make_kernels<Lanes, Math>(NAME_OF(SUPERLIN_ISA), kCode);

}  // namespace
}  // namespace SUPERLIN_ISA

#define JOIN(isa) isa##_kernels
#define KERNELS_OF(isa) JOIN(isa)
const Kernels& KERNELS_OF(SUPERLIN_ISA)() { return SUPERLIN_ISA::kKernels; }

}  // namespace superlin::detail
