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
    std::sin, std::sqrt, std::sinh, std::cosh;

/// libm's own writes the sign to a global variable.
inline double log_gamma(double a) {
  int sign = 0;
  return lgamma_r(a, &sign);
}
#else
SUPERLIN_SPECIAL double log_gamma(double a) { return lgamma(a); }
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

/// Below this, I comes from its power series, and from here on from its asymptotic one.
constexpr double kLeastAsymptotic = 25;

/// The modified Bessel function I, for a small order. Its asymptotic form lacks the factor exp|x|.
SUPERLIN_SPECIAL double bessel_i_series(double x, int n) {
  const double size = fabs(x), sign = x < 0 && n % 2 == 1 ? -1 : 1;
  double term = 1, sum = 0;
  if (size < kLeastAsymptotic) {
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
  return sign * sum / sqrt(2 * kPi * size);
}

SUPERLIN_SPECIAL double bessel_i(double x, int n) {
  const double size = fabs(x) > 1e4 ? 1e4 : fabs(x);
  if (size < kLeastAsymptotic) return bessel_i_series(x, n);
  const double half = exp(size / 2);
  return half * bessel_i_series(x < 0 ? -size : size, n) * half;
}

SUPERLIN_SPECIAL double bessel_ie(double x, int n) {
  return bessel_i_series(x, n) * (fabs(x) < kLeastAsymptotic ? exp(-fabs(x)) : 1);
}

/// The trapezoidal rule on the integral of exp(-x cosh t) cosh(n t), which converges exponentially.
SUPERLIN_SPECIAL double bessel_k(double x, int n) {
  if (!(x > 0)) return -log(x);
  if (x > 750) return 0;
  const double step = 1 / (5 + 1.5 * sqrt(x));
  double sum = 0.5, term = 1;
  for (int k = 1; term > 1e-18 * sum; ++k) {
    const double half = sinh(k * step / 2);
    term = exp(-2 * x * half * half) * cosh(n * k * step);
    sum += term;
  }
  return sum * step * exp(-x);
}

/// The principal branch, by Halley's method.
SUPERLIN_SPECIAL double lambertw(double x) {
  constexpr double kE = 2.718281828459045;
  if (x > 1e308) return x;
  const double root = sqrt(2 * (kE * x + 1));
  double w = x < -0.25 ? -1 + root * (1 - root / 3 + 11 * root * root / 72)
             : x < 3   ? x / (1 + x * (x < 0 ? 1 : 0.6))
                       : log(x) - log(log(x));
  for (int k = 0; k < 6 && !(root < 1e-4); ++k) {
    const double gap = w - x * exp(-w);
    w -= gap / (w + 1 - (w + 2) * gap / (2 * w + 2));
  }
  return w;
}

/// Of the digamma function, up to order 2.
SUPERLIN_SPECIAL double polygamma(double x, int order) {
  double reflection = 0, sign = 1, sum = 0;
  if (x <= 0) {
    const double angle = kPi * (x - rint(x)), inverse = kPi / sin(angle);
    reflection = order == 0   ? -cos(angle) * inverse
                 : order == 1 ? inverse * inverse
                              : -2 * cos(angle) * inverse * inverse * inverse;
    sign = order == 1 ? -1 : 1;
    x = 1 - x;
  }
  while (x < 16) {
    sum += order == 0 ? -1 / x : order == 1 ? 1 / (x * x) : -2 / (x * x * x);
    x += 1;
  }
  // Bernoulli's numbers, from the second.
  const double r = 1 / (x * x),
               b[] = {1.0 / 6, -1.0 / 30, 1.0 / 42, -1.0 / 30, 5.0 / 66, -691.0 / 2730};
  double tail = 0;
  for (int k = 6; k > 0; --k)
    tail = (tail + b[k - 1] * (order == 0 ? 0.5 / k : order == 1 ? 1 : 2 * k + 1)) * r;
  return reflection + sign * (sum + (order == 0   ? log(x) - 0.5 / x - tail
                                     : order == 1 ? (1 + 0.5 / x + tail) / x
                                                  : -(1 + 1 / x + tail) * r));
}

/// The regularised lower incomplete gamma function's series, differentiated by a term by term.
SUPERLIN_SPECIAL double gammainc(double a, double x, int order) {
  constexpr double kLargestShape = 1e8;
  if (!(a > 0 && a <= kLargestShape && x >= 0)) return sqrt(-fabs(x) - 1);
  if (x == 0) return 0;
  if (x > a + 12 * sqrt(a) + 45) return order == 0 ? 1 : 0;
  double term = 1, total = 0, sum = 0, slope = log(x) - polygamma(a + 1, 0),
         bend = polygamma(a + 1, 1);
  for (int k = 1; term > 1e-17 * total; ++k) {
    total += term;
    sum += term * (order == 0 ? 1 : order == 1 ? slope : slope * slope - bend);
    term *= x / (a + k);
    slope -= 1 / (a + k);
    bend -= 1 / ((a + k) * (a + k));
  }
  return sum * exp(a * log(x) - x - log_gamma(a + 1));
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
