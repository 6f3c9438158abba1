// The parts of core/stages/grid_spline.hpp that depend on the width of a vector of doubles.
#pragma once

#include "cpu/lanes.hpp"

namespace superlin::detail::SUPERLIN_LANES {

/// As core::TwoFours.
struct TwoFours {
  using Doubles = hn::ScalableTag<double>;
  static constexpr int kWidth = sizeof(hn::Vec<Doubles>) / sizeof(double), kParts = 8 / kWidth;
  hn::Vec<Doubles> parts[kParts];

  static SUPERLIN_SMALL TwoFours twice(const double* four) {
#ifdef __AVX512F__
    return {{{_mm512_maskz_broadcast_f64x4(0xFF, _mm256_loadu_pd(four))}}};
#else
    return each([&](int k) { return hn::LoadU(Doubles(), four + k * kWidth % 4); });
#endif
  }
  static SUPERLIN_SMALL TwoFours of(double first, double second) {
    return each([&](int k) {
      if (kWidth < 8) return hn::Set(Doubles(), k * kWidth < 4 ? first : second);
      return hn::IfThenElse(hn::FirstN(Doubles(), 4), hn::Set(Doubles(), first),
                            hn::Set(Doubles(), second));
    });
  }
  static SUPERLIN_SMALL TwoFours of(double all) {
    return each([&](int) { return hn::Set(Doubles(), all); });
  }
  SUPERLIN_SMALL TwoFours operator*(const TwoFours& b) const {
    return each([&](int k) { return hn::Mul(parts[k], b.parts[k]); });
  }
  SUPERLIN_SMALL void add(const TwoFours& a, const TwoFours& b) {
    SUPERLIN_WRITE_OUT
    for (int k = 0; k < kParts; ++k) parts[k] = hn::MulAdd(a.parts[k], b.parts[k], parts[k]);
  }
  SUPERLIN_SMALL void store(int half, double* four) const {
#ifdef __AVX512F__
    _mm256_storeu_pd(four, half == 0 ? _mm512_maskz_extractf64x4_pd(0xF, parts[0].raw, 0)
                                     : _mm512_maskz_extractf64x4_pd(0xF, parts[0].raw, 1));
#else
    SUPERLIN_WRITE_OUT
    for (int k = 0; k < 4; k += kWidth)
      hn::StoreU(parts[(4 * half + k) / kWidth], Doubles(), four + k);
#endif
  }

 private:
  static SUPERLIN_SMALL TwoFours each(const auto& part) {
    TwoFours all;
    SUPERLIN_WRITE_OUT
    for (int k = 0; k < kParts; ++k) all.parts[k] = part(k);
    return all;
  }
};

/// Only their types are used.
TwoFours two_fours_for(const Vector&);
TwoFours two_fours_for(const Pair&);

SUPERLIN_SMALL void deal_fours(const Real* from, Vector* to) {
  hn::LoadInterleaved4(Tag(), from, to[0].native, to[1].native, to[2].native, to[3].native);
}
SUPERLIN_SMALL void deal_fours(const Real* from, Pair* to) {
  Vector low[4], high[4];
  deal_fours(from, low);
  deal_fours(from + 4 * hn::Lanes(Tag()), high);
  SUPERLIN_WRITE_OUT
  for (int k = 0; k < 4; ++k) to[k] = {low[k], high[k]};
}

}  // namespace superlin::detail::SUPERLIN_LANES
