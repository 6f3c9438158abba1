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

/// Behaves like a double, and records what is done to it. Call functions on it unqualified:
/// `exp(x)`, not `std::exp(x)`.
class Expr {
 public:
  Expr(double constant = 0) : constant_(constant) {}

 private:
  friend struct detail::ExprAccess;
  std::shared_ptr<detail::Graph> graph_;
  std::int32_t node_ = 0;
  double constant_;
};

/// A comparison of expressions, to be passed to `select`.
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
inline Condition operator>(const Expr& a, const Expr& b) { return b < a; }
inline Condition operator>=(const Expr& a, const Expr& b) { return b <= a; }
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

}  // namespace superlin
