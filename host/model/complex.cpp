// No form here has a comparison or a hypot in it, as either would be taken for a kink.
#include "superlin/complex.hpp"

#include "graph/recording.hpp"

namespace superlin {
namespace {

using detail::is_zero;

/// The graph keeps 0 * x, and most numbers in a circuit are real or imaginary.
Expr part_product(const Expr& a, const Expr& b) { return is_zero(a) || is_zero(b) ? 0 : a * b; }
Expr part_difference(const Expr& a, const Expr& b) {
  return is_zero(a) && !is_zero(b) ? -b : a - b;
}
Expr squared_length(const ComplexExpr& z) { return z.re * z.re + z.im * z.im; }
ComplexExpr polar(const Expr& length, const Expr& angle) {
  return {length * cos(angle), length * sin(angle)};
}
ComplexExpr times_i(const ComplexExpr& z) { return {-z.im, z.re}; }

}  // namespace

ComplexExpr operator+(const ComplexExpr& a, const ComplexExpr& b) {
  return {a.re + b.re, a.im + b.im};
}
ComplexExpr operator-(const ComplexExpr& a, const ComplexExpr& b) {
  return {part_difference(a.re, b.re), part_difference(a.im, b.im)};
}
ComplexExpr operator-(const ComplexExpr& a) { return ComplexExpr(0, 0) - a; }
ComplexExpr operator*(const ComplexExpr& a, const ComplexExpr& b) {
  return {part_difference(part_product(a.re, b.re), part_product(a.im, b.im)),
          part_product(a.re, b.im) + part_product(a.im, b.re)};
}
ComplexExpr operator/(const ComplexExpr& a, const ComplexExpr& b) {
  if (is_zero(b.im)) return a * (1 / b.re);
  if (is_zero(b.re)) return a * ComplexExpr(0, -1 / b.im);
  return a * (conj(b) * (1 / squared_length(b)));
}

ComplexExpr exp(const ComplexExpr& z) { return polar(exp(z.re), z.im); }
ComplexExpr log(const ComplexExpr& z) { return {0.5 * log(squared_length(z)), arg(z)}; }
ComplexExpr sqrt(const ComplexExpr& z) { return pow(z, 0.5); }
ComplexExpr sinh(const ComplexExpr& z) { return {sinh(z.re) * cos(z.im), cosh(z.re) * sin(z.im)}; }
ComplexExpr cosh(const ComplexExpr& z) { return {cosh(z.re) * cos(z.im), sinh(z.re) * sin(z.im)}; }
ComplexExpr tanh(const ComplexExpr& z) {
  const Expr along = tanh(z.re), sine = sin(z.im), cosine = cos(z.im);
  return ComplexExpr(along, (1 - along * along) * sine * cosine) /
         (cosine * cosine + along * along * sine * sine);
}
ComplexExpr sin(const ComplexExpr& z) { return -times_i(sinh(times_i(z))); }
ComplexExpr cos(const ComplexExpr& z) { return cosh(times_i(z)); }
ComplexExpr tan(const ComplexExpr& z) { return -times_i(tanh(times_i(z))); }

ComplexExpr pow(const ComplexExpr& z, const ComplexExpr& exponent) {
  // Products serve at 0 too, where the logarithm does not.
  constexpr int kLargestProduct = 8;
  ComplexExpr product(1, 0);
  for (int k = 1; k <= kLargestProduct && is_zero(exponent.im); ++k) {
    const bool is_positive = is_zero(exponent.re - k);
    if (!is_positive && !is_zero(exponent.re + k)) continue;
    for (int factor = 0; factor < k; ++factor) product = product * z;
    return is_positive ? product : 1 / product;
  }
  return exp(exponent * log(z));
}

}  // namespace superlin
