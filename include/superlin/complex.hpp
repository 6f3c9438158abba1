// Complex numbers in a traced function, as pairs of real expressions.
#pragma once

#include "superlin/expr.hpp"

namespace superlin {

/// `ComplexExpr(0, 1)` is the imaginary unit. A model returns `real`, `imag`, `abs` or `arg` of
/// one.
struct ComplexExpr {
  ComplexExpr(Expr real, Expr imaginary) : re(std::move(real)), im(std::move(imaginary)) {}
  Expr re, im;
};

SUPERLIN_API ComplexExpr operator+(const ComplexExpr& a, const ComplexExpr& b);
SUPERLIN_API ComplexExpr operator-(const ComplexExpr& a, const ComplexExpr& b);
SUPERLIN_API ComplexExpr operator*(const ComplexExpr& a, const ComplexExpr& b);
SUPERLIN_API ComplexExpr operator/(const ComplexExpr& a, const ComplexExpr& b);
SUPERLIN_API ComplexExpr operator-(const ComplexExpr& a);
inline ComplexExpr operator+(const ComplexExpr& a, const Expr& b) { return a + ComplexExpr(b, 0); }
inline ComplexExpr operator-(const ComplexExpr& a, const Expr& b) { return a - ComplexExpr(b, 0); }
inline ComplexExpr operator*(const ComplexExpr& a, const Expr& b) { return a * ComplexExpr(b, 0); }
inline ComplexExpr operator/(const ComplexExpr& a, const Expr& b) { return a / ComplexExpr(b, 0); }
inline ComplexExpr operator+(const Expr& a, const ComplexExpr& b) { return ComplexExpr(a, 0) + b; }
inline ComplexExpr operator-(const Expr& a, const ComplexExpr& b) { return ComplexExpr(a, 0) - b; }
inline ComplexExpr operator*(const Expr& a, const ComplexExpr& b) { return ComplexExpr(a, 0) * b; }
inline ComplexExpr operator/(const Expr& a, const ComplexExpr& b) { return ComplexExpr(a, 0) / b; }

inline Expr real(const ComplexExpr& z) { return z.re; }
inline Expr imag(const ComplexExpr& z) { return z.im; }
inline Expr abs(const ComplexExpr& z) { return special::hypot(z.re, z.im); }
inline Expr arg(const ComplexExpr& z) { return atan2(z.im, z.re); }
inline ComplexExpr conj(const ComplexExpr& z) { return {z.re, -z.im}; }

/// The logarithm, roots and powers take the principal branch.
SUPERLIN_API ComplexExpr exp(const ComplexExpr& z);
SUPERLIN_API ComplexExpr log(const ComplexExpr& z);
SUPERLIN_API ComplexExpr sqrt(const ComplexExpr& z);
SUPERLIN_API ComplexExpr sin(const ComplexExpr& z);
SUPERLIN_API ComplexExpr cos(const ComplexExpr& z);
SUPERLIN_API ComplexExpr tan(const ComplexExpr& z);
SUPERLIN_API ComplexExpr sinh(const ComplexExpr& z);
SUPERLIN_API ComplexExpr cosh(const ComplexExpr& z);
SUPERLIN_API ComplexExpr tanh(const ComplexExpr& z);
SUPERLIN_API ComplexExpr pow(const ComplexExpr& z, const ComplexExpr& exponent);
inline ComplexExpr pow(const ComplexExpr& z, const Expr& exponent) {
  return pow(z, ComplexExpr(exponent, 0));
}

}  // namespace superlin
