// The lane path. It is compiled once for each instruction set, which SUPERLIN_ISA names, and each
// precision, SUPERLIN_REAL.
#include "cpu/lanes.hpp"

#include "cpu/binding.hpp"
#include "cpu/math/lane_math.hpp"
#include "cpu/math/lane_spline.hpp"

namespace superlin::detail::SUPERLIN_LANES {
namespace {

#if defined(__AVX512F__)
constexpr VectorCode kCode = VectorCode::avx512;
constexpr const char *kName = "avx512", *kNarrowName = "avx512_narrow";
#elif defined(__AVX2__)
constexpr VectorCode kCode = VectorCode::avx2;
constexpr const char *kName = "avx2", *kNarrowName = "avx2_narrow";
#elif defined(__aarch64__)
constexpr VectorCode kCode = VectorCode::none;
constexpr const char *kName = "neon", *kNarrowName = "neon_narrow";
#else
constexpr VectorCode kCode = VectorCode::none;
constexpr const char *kName = "portable", *kNarrowName = "portable_narrow";
#endif

template <class Number>
constexpr Kernels kernels_of(const Kernels* narrow) {
  constexpr bool is_pair = sizeof(Number) == sizeof(Pair);
  constexpr Copies copies = is_pair && kHasVectorMath ? Copies::all
                            : kIsDouble               ? Copies::few
                                                      : Copies::one;
  return make_kernels<Number, Math<Number>, copies>(is_pair ? kName : kNarrowName, kCode, narrow);
}

/// A batch that fits one vector gets only one, in double.
template <class Number>
const Kernels* narrow_kernels() {
  if constexpr (kIsDouble && kCode != VectorCode::none) {
    static constexpr Kernels kNarrow = kernels_of<Number>(nullptr);
    return &kNarrow;
  } else {
    return nullptr;
  }
}

}  // namespace
}  // namespace superlin::detail::SUPERLIN_LANES

const superlin::detail::Kernels& superlin::detail::SUPERLIN_JOINED(SUPERLIN_LANES, kernels)() {
  using namespace SUPERLIN_LANES;
  static const Kernels kernels = kernels_of<Pair>(narrow_kernels<Vector>());
  return kernels;
}
