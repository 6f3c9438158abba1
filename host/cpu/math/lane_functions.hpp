// The three functions in which fits spend their time, across lanes and to within about one unit in
// the last place. SLEEF's of that accuracy work in double-double, and take three to six times as
// long.
#pragma once

#include <limits>

#include "cpu/lanes.hpp"
#include "cpu/math/exponential.hpp"

namespace superlin::detail::SUPERLIN_LANES {

inline constexpr bool kIsDouble = sizeof(Real) == sizeof(double);
inline constexpr int kFractionBits = kIsDouble ? 52 : 23, kExponentBias = kIsDouble ? 1023 : 127;

/// Interpolants at Chebyshev's nodes, highest power first.
template <class Number>
struct SeriesOf;

template <>
struct SeriesOf<double> {
  /// (2 atanh(s) / s - 2) / s^2, in s^2 up to 0.03.
  static constexpr double atanh[] = {
      0x1.2b584aae78a57p-3, 0x1.39fe606542ddep-3, 0x1.7462b4ab2ef6bp-3, 0x1.c71c62e5800a1p-3,
      0x1.2492492df148dp-2, 0x1.99999999952e2p-2, 0x1.5555555555558p-1};
  /// erf(x) / x - 1, in x^2 up to 1.
  static constexpr double erf[] = {
      -0x1.ac9585a44fe29p-31, 0x1.d76af6ca49787p-27, -0x1.5c131500d3f88p-23, 0x1.b981d78881a5dp-20,
      -0x1.f4ca838adb73bp-17, 0x1.f9a2be4f731a1p-14, -0x1.c02db0665e53dp-11, 0x1.565bccfa44156p-8,
      -0x1.b82ce31203772p-6,  0x1.ce2f21a040f66p-4,  -0x1.812746b0379c1p-2,  0x1.06eba8214db68p-3};
  /// erfcx(x), in (x - 2) / (x + 2), from 1 to where erf rounds to 1.
  static constexpr double erfcx[] = {
      -0x1.de7cb807e82e6p-23, 0x1.1640edd9e223dp-18,  0x1.f322e0892648ep-20, -0x1.db57ed0f1c283p-17,
      -0x1.cfbc05a3f041ap-16, 0x1.ce62d05252d06p-16,  0x1.6dab5fdd60b62p-13, 0x1.6d589c869e092p-15,
      -0x1.016b5e511a3f0p-10, -0x1.bc25a010847bep-11, 0x1.ca95ed532b303p-8,  0x1.e9471591b7446p-9,
      -0x1.437f0b68c0663p-4,  0x1.eeea7dc8a7bb2p-3,   -0x1.b57034efd3f74p-2, 0x1.058671b52c775p-2};
  static constexpr double erf_end = 6;
};

template <>
struct SeriesOf<float> {
  static constexpr float atanh[] = {0x1.2ee610p-2, 0x1.997c30p-2, 0x1.55555cp-1};
  static constexpr float erf[] = {0x1.4a5690p-14, -0x1.a45088p-11, 0x1.541270p-8, -0x1.b7fabap-6,
                                  0x1.ce2d10p-4,  -0x1.81273ep-2,  0x1.06eba8p-3};
  static constexpr float erfcx[] = {-0x1.b75728p-11, 0x1.be5ff8p-8,  0x1.e9359ep-9, -0x1.437446p-4,
                                    0x1.eeea7ep-3,   -0x1.b5703ep-2, 0x1.058672p-2};
  static constexpr float erf_end = 4;
};

template <std::size_t kCount>
SUPERLIN_SMALL Vector polynomial(const Real (&coefficients)[kCount], Vector x) {
  Vector sum = coefficients[0];
#pragma GCC unroll 16
  for (std::size_t i = 1; i < kCount; ++i) sum = mul_add(sum, x, coefficients[i]);
  return sum;
}

/// Its even and odd terms apart. A call works on few vectors, and waits for the longest chain.
template <std::size_t kCount>
SUPERLIN_SMALL Vector split_polynomial(const Real (&coefficients)[kCount], Vector x) {
  const Vector square = x * x;
  Vector sums[] = {coefficients[0], coefficients[1]};
#pragma GCC unroll 16
  for (std::size_t i = 2; i + 1 < kCount; ++i)
    sums[i % 2] = mul_add(sums[i % 2], square, coefficients[i]);
  return mul_add(mul_add(sums[(kCount - 1) % 2], x, sums[kCount % 2]), x, coefficients[kCount - 1]);
}

SUPERLIN_SMALL auto bits_of(Vector x) { return hn::BitCast(hn::RebindToUnsigned<Tag>(), x.native); }

/// 2^k for a whole k within the normal range, built from its bits.
SUPERLIN_SMALL Vector power_of_two(Vector k) {
  const Vector biased = k + (ExponentialOf<Real>::rounder + kExponentBias);
  return hn::BitCast(Tag(), hn::ShiftLeft<kFractionBits>(bits_of(biased)));
}

/// The same bits as native code gives. 2^k comes in two halves, which cannot overflow.
SUPERLIN_SMALL Vector exponential(Vector x) {
  using E = ExponentialOf<Real>;
  constexpr Real kLog2E = 1.4426950408889634;
  Vector r = greater(E::low, lesser(E::high, x));
  const Vector k = mul_add(r, kLog2E, E::rounder) - E::rounder;
  r = neg_mul_add(k, E::ln2_low, neg_mul_add(k, E::ln2_high, r));
  const Vector half = hn::Round((k * 0.5).native);
  return polynomial(E::series, r) * power_of_two(half) * power_of_two(k - half);
}
SUPERLIN_EACH_1(Pair, exponential)

SUPERLIN_SMALL VectorMask is_normal_and_positive(Vector x) {
  return x >= std::numeric_limits<Real>::min() && x <= std::numeric_limits<Real>::max();
}

/// For a normal, positive x = 2^k (1 + f), where 1 + f is within a factor of sqrt(2) of 1.
SUPERLIN_SMALL Vector logarithm(Vector x) {
  using E = ExponentialOf<Real>;
  const auto carried = hn::Add(bits_of(x), hn::Sub(bits_of(1), bits_of(0.7071067811865476)));
  const auto biased = hn::ShiftRight<kFractionBits>(carried);
  const Vector k = Vector(hn::BitCast(Tag(), hn::Or(biased, bits_of(E::rounder)))) -
                   (E::rounder + kExponentBias);
  const auto scaled =
      hn::Add(hn::Sub(bits_of(x), hn::ShiftLeft<kFractionBits>(biased)), bits_of(1));
  // log(1 + f) = 2 atanh(s), and 2 s = f - s f.
  const Vector f = Vector(hn::BitCast(Tag(), scaled)) - 1, s = f / (f + 2), square = s * s;
  const Vector less = s * neg_mul_add(square, split_polynomial(SeriesOf<Real>::atanh, square), f);
  return mul_add(k, E::ln2_high, f - neg_mul_add(k, E::ln2_low, less));
}

SUPERLIN_SMALL Vector error_function(Vector x) {
  using Series = SeriesOf<Real>;
  const Vector size = lesser(Series::erf_end, magnitude(x)), square = size * size;
  const Vector near = mul_add(size, split_polynomial(Series::erf, square), size);
  const Vector far = neg_mul_add(exponential(-square),
                                 split_polynomial(Series::erfcx, (size - 2) / (size + 2)), 1);
  return hn::CopySignToAbs(select(size < 1, near, far).native, x.native);
}

}  // namespace superlin::detail::SUPERLIN_LANES
