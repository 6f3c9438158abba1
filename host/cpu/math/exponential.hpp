// The constants of e^x = 2^k e^r, as native code and the interpreter both work it out.
#pragma once

namespace superlin::detail {

/// `series` is e^r for |r| <= ln(2) / 2, highest power first: Taylor's, economised by Chebyshev
/// polynomials. Horner's rule serves, as a shorter chain of dependent operations is no faster.
/// Past `low` and `high` the result is 0 or infinite. Adding `rounder` rounds to a whole number.
template <class Real>
struct ExponentialOf;

template <>
struct ExponentialOf<double> {
  static constexpr double series[] = {0x1.af4de76a90952p-26,
                                      0x1.289184013c6bbp-22,
                                      0x1.71de023288d0bp-19,
                                      0x1.a019b90e3c799p-16,
                                      0x1.a01a01abe7b65p-13,
                                      0x1.6c16c1788b9a4p-10,
                                      0x1.11111111100dcp-7,
                                      0x1.5555555553d63p-5,
                                      0x1.5555555555557p-3,
                                      0x1.0000000000001p-1,
                                      1,
                                      1};
  static constexpr double low = -746, high = 710, ln2_high = 0x1.62e42feep-1,
                          ln2_low = 0x1.a39ef35793c76p-33, rounder = 0x1.8p52;
};

template <>
struct ExponentialOf<float> {
  static constexpr float series[] = {
      0x1.6d10fcp-10, 0x1.120b62p-7, 0x1.55551ap-5, 0x1.5554dep-3, 0.5, 1, 1};
  static constexpr float low = -104, high = 89, ln2_high = 0x1.62e4p-1, ln2_low = 0x1.7f7d1cp-20,
                         rounder = 0x1.8p23;
};

}  // namespace superlin::detail
