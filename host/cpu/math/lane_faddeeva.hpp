// Faddeeva's function across lanes, by the methods of graph/special.hpp with a fixed number of
// terms.
#pragma once

#include <vector>

#include "cpu/math/libm.hpp"

namespace superlin::detail {

/// `Math` has exp, sin and cos for V, which is one vector of doubles.
template <class V, class Math>
class LaneFaddeeva {
 public:
  /// A program asks for w's parts and slopes one at a time, so the last few places keep all six.
  template <Op kOp>
  static void apply(V& result, const V& x, const V& y) {
    const Place* found = recall(x, y);
    result = found->parts[static_cast<int>(kOp) - static_cast<int>(Op::faddeeva_re)];
    if (!any(found->is_unusual)) return;
    V by_lane;
    Math::template by_lane<kOp>(by_lane, x, y);
    result = select(found->is_unusual, by_lane, result);
  }

 private:
  static constexpr unsigned kPlaces = 16;
  static constexpr double kPi = 3.141592653589793, kInverseRootPi = 0.5641895835477563;

  struct Number {
    V re, im;
    SUPERLIN_SMALL Number operator*(const Number& b) const {
      return {re * b.re - im * b.im, re * b.im + im * b.re};
    }
  };
  struct Place {
    V x, y;
    /// In the order of the operations.
    V parts[6];
    /// Below the axis, far out along it, or huge.
    core::MaskOf<V> is_unusual;
  };

  /// The places lie on the heap, as every new thread would have to clear them in its own storage.
  static const Place* recall(const V& x, const V& y) {
    thread_local std::vector<Place> places(kPlaces);
    thread_local unsigned asked = 0;
    for (unsigned k = 0; k < kPlaces && k < asked; ++k) {
      const Place& place = places[(asked - 1 - k) % kPlaces];
      if (!any(place.x != x || place.y != y)) return &place;
    }
    return &(places[asked++ % kPlaces] = at(x, y));
  }

  static Place at(const V& x, const V& y) {
    const V size = x * x + y * y;
    const auto is_near = size < 64;
    Place place{x, y, {0, 0, 0, 0, 0, 0}, !(y >= select(is_near, V(0), V(1e-3)) && size < 1e100)};
    if (any(!is_near)) write_far(place, size);
    if (!any(is_near)) return place;
    const Number z{select(is_near, x, V(0)), select(is_near, y, V(1))}, w = near(z), zw = z * w;
    const Number slope{-2 * zw.re, 2 * kInverseRootPi - 2 * zw.im}, z_slope = z * slope;
    const V parts[] = {
        w.re, w.im, slope.re, slope.im, -2 * (w.re + z_slope.re), -2 * (w.im + z_slope.im)};
    for (int k = 0; k < 6; ++k) place.parts[k] = select(is_near, parts[k], place.parts[k]);
    return place;
  }

  /// The nodes on the two sides share a division.
  static SUPERLIN_SMALL Number near(const Number& z) {
    constexpr double kStep = 0.5, kDecay = 0.6065306597126334, kRounder = 0x1.8p52;
    constexpr int kNodes = 13;
    const V gap = kStep * (((z.re / kStep - 0.5 + kRounder) - kRounder) + 0.5), t = z.re - gap,
            height = z.im * z.im;
    V above = Math::exp(-t * t), below = above, rise = Math::exp(-kStep * (2 * t + kStep)),
      fall = kDecay / rise;
    V sum = above / mul_add(gap, gap, height), moment = sum * gap;
#pragma GCC unroll 13
    for (int k = 1; k <= kNodes; ++k) {
      above = above * rise, below = below * fall, rise = rise * kDecay, fall = fall * kDecay;
      const V up = gap - k * kStep, down = gap + k * kStep, of_up = mul_add(up, up, height),
              of_down = mul_add(down, down, height);
      const V inverse = 1 / (of_up * of_down), from_above = above * of_down * inverse,
              from_below = below * of_up * inverse;
      sum = sum + (from_above + from_below);
      moment = moment + mul_add(from_above, up, from_below * down);
    }
    const V angle = 2 * z.re * z.im;
    const V pole = select(
        z.im < kPi / kStep,
        2 * Math::exp((z.im - z.re) * (z.im + z.re)) / (1 + Math::exp(2 * kPi / kStep * z.im)),
        V(0));
    return {kStep / kPi * sum * z.im + pole * Math::cos(angle),
            kStep / kPi * moment - pole * Math::sin(angle)};
  }

  /// Each order's series in 1 / z^2, by the recurrence for real coefficients.
  static SUPERLIN_SMALL void write_far(Place& place, const V& size) {
    constexpr int kTerms = 22;
    // Left to itself, the compiler works these out at each call.
    struct Coefficients {
      double of[kTerms][3];
    };
    static constexpr Coefficients kCoefficients = [] {
      Coefficients all{};
      double coefficient = 1;
      for (int k = 0; k < kTerms; coefficient *= k++ + 0.5) {
        const double power = 2 * k + 1;
        all.of[k][0] = coefficient, all.of[k][1] = coefficient * -power;
        all.of[k][2] = coefficient * power * (power + 1);
      }
      return all;
    }();
    const V shrink = 1 / size;
    const Number inverse{place.x * shrink, -place.y * shrink}, square = inverse * inverse;
    const V trace = 2 * square.re, norm = shrink * shrink;
    V last[3] = {0, 0, 0}, before[3] = {0, 0, 0};
#pragma GCC unroll 22
    for (int k = kTerms - 1; k >= 0; --k) {
#pragma GCC unroll 3
      for (int order = 0; order < 3; ++order) {
        const V next = mul_add(k > 0 ? trace : square.re, last[order],
                               neg_mul_add(norm, before[order], V(kCoefficients.of[k][order])));
        before[order] = last[order], last[order] = next;
      }
    }
    Number factor = Number{0, kInverseRootPi} * inverse;
    for (std::size_t order = 0; order < 3; ++order, factor = factor * inverse) {
      const Number value = factor * Number{last[order], square.im * before[order]};
      place.parts[2 * order] = value.re, place.parts[2 * order + 1] = value.im;
    }
  }
};

}  // namespace superlin::detail
