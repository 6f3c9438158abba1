// The special functions that neither libm nor CUDA has with their derivatives. NVRTC compiles this
// file as it is. `order` counts derivatives, or is a Bessel function's own.
#pragma once

#ifdef __CUDACC_RTC__
#define SUPERLIN_SPECIAL __device__ inline
#else
#include <cmath>
#define SUPERLIN_SPECIAL inline
#endif

namespace superlin::detail::series {

#ifndef __CUDACC_RTC__
// Otherwise the library's functions of expressions, which have these names, would hide them.
using std::cos, std::erfc, std::exp, std::fabs, std::floor, std::hypot, std::log, std::rint,
    std::sin, std::sqrt;
#endif

constexpr double kPi = 3.141592653589793, kInverseRootPi = 0.5641895835477563;

struct Complex {
  double re, im;
};
SUPERLIN_SPECIAL Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
SUPERLIN_SPECIAL Complex operator*(double a, Complex b) { return {a * b.re, a * b.im}; }
SUPERLIN_SPECIAL Complex operator*(Complex a, Complex b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/// Of exp(-z^2).
SUPERLIN_SPECIAL Complex gaussian(Complex z, int order) {
  const double size = exp((z.im - z.re) * (z.im + z.re)), angle = 2 * z.re * z.im;
  if (size == 0) return {0, 0};
  // On an axis the size may be infinite, and must not meet a zero.
  if (angle == 0 && order == 0) return {size, 0};
  const Complex value{size * cos(angle), -size * sin(angle)};
  return order == 0 ? value : order == 1 ? -2 * z * value : (4 * z * z + Complex{-2, 0}) * value;
}

/// The trapezoidal rule on w's integral, with nodes half a step from z and the pole's share added.
/// Its real part is a sum of positive terms.
SUPERLIN_SPECIAL Complex faddeeva_near(Complex z, int order) {
  constexpr double kStep = 0.5, kReach = 6.5, kDecay = 0.6065306597126334;  // exp(-2 step^2)
  const double nearest = z.re + kStep * (floor(-z.re / kStep) + 0.5);
  Complex w{0, 0};
  for (int side = -1; side <= 1; side += 2) {
    const double step = side * kStep;
    double t = side < 0 ? nearest + step : nearest;
    for (double weight = exp(-t * t), ratio = exp(-step * (2 * t + step)); fabs(t) < kReach;) {
      const double gap = z.re - t;
      w = w + weight / (gap * gap + z.im * z.im) * Complex{z.im, gap};
      weight *= ratio;
      ratio *= kDecay;
      t += step;
    }
  }
  w = kStep / kPi * w;
  if (z.im < kPi / kStep) w = w + 2 / (1 + exp(2 * kPi / kStep * z.im)) * gaussian(z, 0);
  if (order == 0) return w;
  const Complex slope = -2 * z * w + Complex{0, 2 * kInverseRootPi};
  return order == 1 ? slope : -2 * (w + z * slope);
}

/// The asymptotic series, differentiated by terms, as the recurrence would cancel.
SUPERLIN_SPECIAL Complex faddeeva_far(Complex z, int order) {
  const double size = hypot(z.re, z.im);
  if (size > 1e308) return {0, 0};
  const Complex inverse{z.re / size / size, -z.im / size / size}, square = inverse * inverse;
  Complex term = Complex{0, kInverseRootPi} * (order == 0   ? inverse
                                               : order == 1 ? square
                                                            : square * inverse),
          sum{0, 0};
  for (int power = 1; power < (size < 30 ? 48 : 18); power += 2) {
    sum = sum + (order == 0 ? 1 : order == 1 ? -power : power * (power + 1)) * term;
    term = power / 2.0 * term * square;
  }
  return z.im < 1e-3 ? sum + gaussian(z, order) : sum;
}

/// w(z) = exp(-z^2) erfc(-iz), up to its second derivative.
SUPERLIN_SPECIAL Complex faddeeva(double x, double y, int order) {
  const Complex z = y < 0 ? Complex{-x, -y} : Complex{x, y};
  const Complex w = x * x + y * y < 64 ? faddeeva_near(z, order) : faddeeva_far(z, order);
  return y < 0 ? 2 * gaussian({x, y}, order) + (order == 1 ? 1 : -1) * w : w;
}

/// The modified Bessel function I, for a small order.
SUPERLIN_SPECIAL double bessel_i(double x, int n) {
  const double size = fabs(x), sign = x < 0 && n % 2 == 1 ? -1 : 1;
  double term = 1, sum = 0;
  if (size < 25) {
    for (int k = 1; k <= n; ++k) term *= size / (2 * k);
    for (int k = 1; term > 1e-17 * sum; ++k) {
      sum += term;
      term *= size * size / (4 * k * (k + n));
    }
    return sign * sum;
  }
  for (int k = 1; k < 22; ++k) {
    sum += term;
    term *= ((2 * k - 1) * (2 * k - 1) - 4 * n * n) / (8 * k * size);
  }
  const double half = exp(size / 2);
  return sign * half * (size > 1e4 ? 1 : sum / sqrt(2 * kPi * size)) * half;
}

/// Of the digamma function, for order 0 or 1.
SUPERLIN_SPECIAL double polygamma(double x, int order) {
  double reflection = 0, sign = 1, sum = 0;
  if (x <= 0) {
    const double angle = kPi * (x - rint(x)), sine = sin(angle);
    reflection = order == 0 ? -kPi * cos(angle) / sine : kPi * kPi / (sine * sine);
    sign = order == 0 ? 1 : -1;
    x = 1 - x;
  }
  while (x < 16) {
    sum += order == 0 ? -1 / x : 1 / (x * x);
    x += 1;
  }
  // Bernoulli's numbers, from the second.
  const double r = 1 / (x * x),
               b[] = {1.0 / 6, -1.0 / 30, 1.0 / 42, -1.0 / 30, 5.0 / 66, -691.0 / 2730};
  double tail = 0;
  for (int k = 6; k > 0; --k) tail = (tail + b[k - 1] / (order == 0 ? 2 * k : 1)) * r;
  return reflection +
         sign * (sum + (order == 0 ? log(x) - 0.5 / x - tail : (1 + 0.5 / x + tail) / x));
}

/// Of sin(pi x) / (pi x).
SUPERLIN_SPECIAL double sinc(double x, int order) {
  const double u = kPi * x, scale = order == 0 ? 1 : order == 1 ? kPi : kPi * kPi;
  if (fabs(u) < 1) {
    double term = -1.0 / 6, sum = 0;
    for (int power = 2; power < 22; power += 2) {
      sum += term * (order == 0 ? u * u : order == 1 ? power * u : power * (power - 1));
      term *= -u * u / ((power + 2) * (power + 3));
    }
    return order == 0 ? 1 + sum : scale * sum;
  }
  // Whole turns are taken out exactly, which keeps the zeros.
  const double whole = rint(x), sign = whole == 2 * rint(whole / 2) ? 1 : -1;
  const double value = sign * sin(kPi * (x - whole)) / u;
  if (order == 0) return value;
  const double slope = (sign * cos(kPi * (x - whole)) - value) / u;
  return scale * (order == 1 ? slope : -value - 2 * slope / u);
}

}  // namespace superlin::detail::series
