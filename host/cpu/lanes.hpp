// The number type of the lane path, for the instruction set that this file is compiled for.
#pragma once

#include <hwy/highway.h>

#include "rules/number.hpp"

namespace superlin::detail::SUPERLIN_ISA {

namespace hn = hwy::HWY_NAMESPACE;
using rules::Real;
using Tag = hn::ScalableTag<Real>;
using Vector = hn::Vec<Tag>;

struct Mask {
  hn::Mask<Tag> low, high;
};

/// Two vectors: one hides the other's latency.
struct Lanes {
  Lanes() = default;
  SUPERLIN_SMALL Lanes(Real value) : low(hn::Set(Tag(), value)), high(low) {}
  SUPERLIN_SMALL Lanes(Vector a, Vector b) : low(a), high(b) {}
  // Left to itself, GCC copies the pair through memory in small pieces.
  SUPERLIN_SMALL Lanes(const Lanes& other) : low(other.low), high(other.high) {}
  SUPERLIN_SMALL Lanes& operator=(const Lanes& other) {
    low = other.low;
    high = other.high;
    return *this;
  }
  Vector low, high;
};

#define SUPERLIN_BOTH_HALVES(Result, Argument, name, function)         \
  SUPERLIN_SMALL Result name(const Argument& a, const Argument& b) {   \
    return {hn::function(a.low, b.low), hn::function(a.high, b.high)}; \
  }
SUPERLIN_BOTH_HALVES(Lanes, Lanes, operator+, Add)
SUPERLIN_BOTH_HALVES(Lanes, Lanes, operator-, Sub)
SUPERLIN_BOTH_HALVES(Lanes, Lanes, operator*, Mul)
SUPERLIN_BOTH_HALVES(Lanes, Lanes, operator/, Div)
SUPERLIN_BOTH_HALVES(Mask, Lanes, operator<, Lt)
SUPERLIN_BOTH_HALVES(Mask, Lanes, operator<=, Le)
SUPERLIN_BOTH_HALVES(Mask, Lanes, operator>, Gt)
SUPERLIN_BOTH_HALVES(Mask, Lanes, operator>=, Ge)
SUPERLIN_BOTH_HALVES(Mask, Lanes, operator==, Eq)
SUPERLIN_BOTH_HALVES(Mask, Mask, operator&&, And)
SUPERLIN_BOTH_HALVES(Mask, Mask, operator||, Or)

SUPERLIN_SMALL Mask operator!(const Mask& a) { return {hn::Not(a.low), hn::Not(a.high)}; }
SUPERLIN_SMALL Mask operator!=(const Lanes& a, const Lanes& b) { return !(a == b); }
SUPERLIN_SMALL bool any(const Mask& a) { return !hn::AllFalse(Tag(), hn::Or(a.low, a.high)); }
SUPERLIN_SMALL Lanes operator-(const Lanes& a) { return {hn::Neg(a.low), hn::Neg(a.high)}; }
SUPERLIN_SMALL Lanes root(const Lanes& a) { return {hn::Sqrt(a.low), hn::Sqrt(a.high)}; }
SUPERLIN_SMALL Lanes magnitude(const Lanes& a) { return {hn::Abs(a.low), hn::Abs(a.high)}; }

SUPERLIN_SMALL Lanes select(const Mask& mask, const Lanes& a, const Lanes& b) {
  return {hn::IfThenElse(mask.low, a.low, b.low), hn::IfThenElse(mask.high, a.high, b.high)};
}
SUPERLIN_SMALL Lanes mul_add(const Lanes& a, const Lanes& b, const Lanes& c) {
  return {hn::MulAdd(a.low, b.low, c.low), hn::MulAdd(a.high, b.high, c.high)};
}
SUPERLIN_SMALL Lanes neg_mul_add(const Lanes& a, const Lanes& b, const Lanes& c) {
  return {hn::NegMulAdd(a.low, b.low, c.low), hn::NegMulAdd(a.high, b.high, c.high)};
}

inline constexpr int kWidth = sizeof(Lanes) / sizeof(Real);

#ifdef __AVX2__
// These instructions treat NaN as the rules expect.
SUPERLIN_BOTH_HALVES(Lanes, Lanes, lesser, Min)
SUPERLIN_BOTH_HALVES(Lanes, Lanes, greater, Max)
#else
SUPERLIN_SMALL Lanes lesser(const Lanes& a, const Lanes& b) { return select(a < b, a, b); }
SUPERLIN_SMALL Lanes greater(const Lanes& a, const Lanes& b) { return select(a > b, a, b); }
#endif

}  // namespace superlin::detail::SUPERLIN_ISA
