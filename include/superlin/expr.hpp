// The symbolic number that a generic lambda is traced with.
#pragma once

#include <cstdint>
#include <memory>
#include <type_traits>

#include "superlin/error.hpp"

namespace superlin {
namespace detail {
class Graph;
struct ExprAccess;
}  // namespace detail
namespace special {
/// As a base of Expr, it lets an unqualified call find this namespace.
struct Found {};
}  // namespace special

/// Behaves like a double, and records what is done to it. Call functions on it unqualified:
/// `exp(x)`, not `std::exp(x)`.
class Expr : special::Found {
 public:
  Expr(double constant = 0) : constant_(constant) {}

 private:
  friend struct detail::ExprAccess;
  std::shared_ptr<detail::Graph> graph_;
  std::int32_t node_ = 0;
  double constant_;
};

/// A comparison of expressions, to be passed to `select`, or returned as a constraint.
class Condition {
 public:
  template <class T, class = std::enable_if_t<std::is_same_v<T, bool>>>
  explicit operator T() const {
    static_assert(!std::is_same_v<T, bool>,
                  "superlin traces the function once, so `if` and `?:` cannot depend on a "
                  "variable: write select(a < b, p, q)");
    return false;
  }

 private:
  friend struct detail::ExprAccess;
  Expr truth_;
  /// Whether it was written with > or >=, which sets the sign of a constraint's multiplier.
  bool is_reversed_ = false;
};

SUPERLIN_API Expr operator+(const Expr& a, const Expr& b);
SUPERLIN_API Expr operator-(const Expr& a, const Expr& b);
SUPERLIN_API Expr operator*(const Expr& a, const Expr& b);
SUPERLIN_API Expr operator/(const Expr& a, const Expr& b);
SUPERLIN_API Expr operator-(const Expr& a);
inline Expr operator+(const Expr& a) { return a; }
inline Expr& operator+=(Expr& a, const Expr& b) { return a = a + b; }
inline Expr& operator-=(Expr& a, const Expr& b) { return a = a - b; }
inline Expr& operator*=(Expr& a, const Expr& b) { return a = a * b; }
inline Expr& operator/=(Expr& a, const Expr& b) { return a = a / b; }

SUPERLIN_API Condition operator<(const Expr& a, const Expr& b);
SUPERLIN_API Condition operator<=(const Expr& a, const Expr& b);
SUPERLIN_API Condition operator==(const Expr& a, const Expr& b);
SUPERLIN_API Condition operator!(const Condition& a);
SUPERLIN_API Condition operator&&(const Condition& a, const Condition& b);
SUPERLIN_API Condition operator>(const Expr& a, const Expr& b);
SUPERLIN_API Condition operator>=(const Expr& a, const Expr& b);
inline Condition operator!=(const Expr& a, const Expr& b) { return !(a == b); }
inline Condition operator||(const Condition& a, const Condition& b) { return !(!a && !b); }

/// The traced form of `condition ? p : q`. The branch not taken may be NaN.
SUPERLIN_API Expr select(const Condition& condition, const Expr& p, const Expr& q);
/// Lets the same lambda run on plain doubles.
inline double select(bool condition, double p, double q) { return condition ? p : q; }

SUPERLIN_API Expr exp(const Expr& a);
SUPERLIN_API Expr log(const Expr& a);
SUPERLIN_API Expr log10(const Expr& a);
SUPERLIN_API Expr log1p(const Expr& a);
SUPERLIN_API Expr expm1(const Expr& a);
SUPERLIN_API Expr sqrt(const Expr& a);
SUPERLIN_API Expr sin(const Expr& a);
SUPERLIN_API Expr cos(const Expr& a);
SUPERLIN_API Expr tan(const Expr& a);
SUPERLIN_API Expr asin(const Expr& a);
SUPERLIN_API Expr acos(const Expr& a);
SUPERLIN_API Expr atan(const Expr& a);
SUPERLIN_API Expr sinh(const Expr& a);
SUPERLIN_API Expr cosh(const Expr& a);
SUPERLIN_API Expr tanh(const Expr& a);
SUPERLIN_API Expr erf(const Expr& a);
SUPERLIN_API Expr abs(const Expr& a);
SUPERLIN_API Expr pow(const Expr& a, const Expr& b);
SUPERLIN_API Expr atan2(const Expr& a, const Expr& b);
SUPERLIN_API Expr min(const Expr& a, const Expr& b);
SUPERLIN_API Expr max(const Expr& a, const Expr& b);

/// Call these unqualified too. A function of your own with the same name is preferred to them.
namespace special {

/// The conversion is what makes any other overload a better match.
struct Operand {
  Operand(const Expr& value) : expr(value) {}
  Operand(double value) : expr(value) {}
  Expr expr;
};

SUPERLIN_API Expr erfc(const Operand& a);
/// exp(a^2) erfc(a).
SUPERLIN_API Expr erfcx(const Operand& a);
SUPERLIN_API Expr asinh(const Operand& a);
SUPERLIN_API Expr acosh(const Operand& a);
SUPERLIN_API Expr atanh(const Operand& a);
SUPERLIN_API Expr log2(const Operand& a);
SUPERLIN_API Expr hypot(const Operand& a, const Operand& b);
/// sin(pi a) / (pi a).
SUPERLIN_API Expr sinc(const Operand& a);
SUPERLIN_API Expr sign(const Operand& a);
SUPERLIN_API Expr floor(const Operand& a);
SUPERLIN_API Expr ceil(const Operand& a);
/// A half goes to the even neighbour, as in NumPy.
SUPERLIN_API Expr round(const Operand& a);
/// The gamma function, and not the logarithm that some C libraries mean by this name.
SUPERLIN_API Expr gamma(const Operand& a);
inline Expr tgamma(const Operand& a) { return gamma(a); }
SUPERLIN_API Expr lgamma(const Operand& a);
SUPERLIN_API Expr j0(const Operand& a);
SUPERLIN_API Expr j1(const Operand& a);
SUPERLIN_API Expr i0(const Operand& a);
SUPERLIN_API Expr i1(const Operand& a);
/// i0 and i1 times exp(-|a|).
SUPERLIN_API Expr i0e(const Operand& a);
SUPERLIN_API Expr i1e(const Operand& a);
SUPERLIN_API Expr k0(const Operand& a);
SUPERLIN_API Expr k1(const Operand& a);
/// The logarithm of the normal distribution function, accurate in both tails.
SUPERLIN_API Expr log_ndtr(const Operand& a);
SUPERLIN_API Expr digamma(const Operand& a);
/// The regularised lower incomplete gamma function.
SUPERLIN_API Expr gammainc(const Operand& a, const Operand& b);
/// The principal branch.
SUPERLIN_API Expr lambertw(const Operand& a);
/// Of unit area, from a Gaussian's standard deviation and a Lorentzian's half width.
SUPERLIN_API Expr voigt(const Operand& x, const Operand& sigma, const Operand& gamma);
/// The parts of Faddeeva's function w(x + iy).
SUPERLIN_API Expr faddeeva_real(const Operand& x, const Operand& y);
SUPERLIN_API Expr faddeeva_imag(const Operand& x, const Operand& y);

}  // namespace special

}  // namespace superlin
