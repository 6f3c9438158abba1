// The number types of the lane path, for the instruction set and the precision that this file is
// compiled for.
#pragma once

#include <hwy/highway.h>

#include "core/number.hpp"

#define SUPERLIN_JOIN(a, b) a##_##b
#define SUPERLIN_JOINED(a, b) SUPERLIN_JOIN(a, b)
#define SUPERLIN_LANES SUPERLIN_JOINED(SUPERLIN_ISA, SUPERLIN_REAL)

namespace superlin::detail::SUPERLIN_LANES {

namespace hn = hwy::HWY_NAMESPACE;
using Real = SUPERLIN_REAL;
using Tag = hn::ScalableTag<Real>;
using Native = hn::Vec<Tag>;

struct VectorMask {
  hn::Mask<Tag> native;
};

struct Vector {
  using Real = SUPERLIN_REAL;
  Vector() = default;
  SUPERLIN_SMALL Vector(Native value) : native(value) {}
  SUPERLIN_SMALL Vector(Real value) : native(hn::Set(Tag(), value)) {}
  Native native;
};

#define SUPERLIN_BINARY(Result, name, function) \
  SUPERLIN_SMALL Result name(Vector a, Vector b) { return {hn::function(a.native, b.native)}; }
SUPERLIN_BINARY(Vector, operator+, Add)
SUPERLIN_BINARY(Vector, operator-, Sub)
SUPERLIN_BINARY(Vector, operator*, Mul)
SUPERLIN_BINARY(Vector, operator/, Div)
SUPERLIN_BINARY(VectorMask, operator<, Lt)
SUPERLIN_BINARY(VectorMask, operator<=, Le)
SUPERLIN_BINARY(VectorMask, operator>, Gt)
SUPERLIN_BINARY(VectorMask, operator>=, Ge)
SUPERLIN_BINARY(VectorMask, operator==, Eq)

SUPERLIN_SMALL VectorMask operator&&(VectorMask a, VectorMask b) {
  return {hn::And(a.native, b.native)};
}
SUPERLIN_SMALL VectorMask operator||(VectorMask a, VectorMask b) {
  return {hn::Or(a.native, b.native)};
}
SUPERLIN_SMALL VectorMask operator!(VectorMask a) { return {hn::Not(a.native)}; }
SUPERLIN_SMALL VectorMask operator!=(Vector a, Vector b) { return !(a == b); }
SUPERLIN_SMALL bool any(VectorMask a) { return !hn::AllFalse(Tag(), a.native); }
SUPERLIN_SMALL unsigned lane_bits(VectorMask a) {
  std::uint8_t bits[8] = {};
  hn::StoreMaskBits(Tag(), a.native, bits);
  return bits[0] | unsigned{bits[1]} << 8;
}
SUPERLIN_SMALL Vector operator-(Vector a) { return hn::Neg(a.native); }
SUPERLIN_SMALL Vector root(Vector a) { return hn::Sqrt(a.native); }
SUPERLIN_SMALL Vector magnitude(Vector a) { return hn::Abs(a.native); }

SUPERLIN_SMALL Vector select(VectorMask mask, Vector a, Vector b) {
  return hn::IfThenElse(mask.native, a.native, b.native);
}
SUPERLIN_SMALL Vector mul_add(Vector a, Vector b, Vector c) {
  return hn::MulAdd(a.native, b.native, c.native);
}
SUPERLIN_SMALL Vector neg_mul_add(Vector a, Vector b, Vector c) {
  return hn::NegMulAdd(a.native, b.native, c.native);
}

SUPERLIN_SMALL Real sum_of_lanes(Vector a) { return hn::GetLane(hn::SumOfLanes(Tag(), a.native)); }
SUPERLIN_SMALL void load_unaligned(Vector& to, const Real* from) { to = hn::LoadU(Tag(), from); }
SUPERLIN_SMALL void store_unaligned(Vector from, Real* to) { hn::StoreU(from.native, Tag(), to); }

#ifdef __AVX2__
// These instructions treat NaN as the rules expect.
SUPERLIN_BINARY(Vector, lesser, Min)
SUPERLIN_BINARY(Vector, greater, Max)
#else
SUPERLIN_SMALL Vector lesser(Vector a, Vector b) { return select(a < b, a, b); }
SUPERLIN_SMALL Vector greater(Vector a, Vector b) { return select(a > b, a, b); }
#endif

struct PairMask {
  PairMask() = default;
  SUPERLIN_SMALL PairMask(VectorMask a, VectorMask b) : low(a), high(b) {}
  SUPERLIN_SMALL PairMask(const PairMask& other) : low{other.low.native}, high{other.high.native} {}
  SUPERLIN_SMALL PairMask& operator=(const PairMask& other) {
    low.native = other.low.native;
    high.native = other.high.native;
    return *this;
  }
  VectorMask low, high;
};

/// Two vectors: one hides the other's latency.
struct Pair {
  using Real = SUPERLIN_REAL;
  Pair() = default;
  SUPERLIN_SMALL Pair(Real value) : low(value), high(low) {}
  SUPERLIN_SMALL Pair(Vector a, Vector b) : low(a), high(b) {}
  // Left to itself, GCC copies the pair through memory in small pieces.
  SUPERLIN_SMALL Pair(const Pair& other) : low(other.low.native), high(other.high.native) {}
  SUPERLIN_SMALL Pair& operator=(const Pair& other) {
    low.native = other.low.native;
    high.native = other.high.native;
    return *this;
  }
  Vector low, high;
};

#define SUPERLIN_EACH_1(Type, name) \
  SUPERLIN_SMALL Type name(const Type& a) { return {name(a.low), name(a.high)}; }
#define SUPERLIN_EACH_2(Result, Argument, name)                      \
  SUPERLIN_SMALL Result name(const Argument& a, const Argument& b) { \
    return {name(a.low, b.low), name(a.high, b.high)};               \
  }
#define SUPERLIN_EACH_3(First, name)                                       \
  SUPERLIN_SMALL Pair name(const First& a, const Pair& b, const Pair& c) { \
    return {name(a.low, b.low, c.low), name(a.high, b.high, c.high)};      \
  }
SUPERLIN_EACH_1(Pair, operator-)
SUPERLIN_EACH_1(Pair, root)
SUPERLIN_EACH_1(Pair, magnitude)
SUPERLIN_EACH_1(PairMask, operator!)
SUPERLIN_EACH_2(Pair, Pair, operator+)
SUPERLIN_EACH_2(Pair, Pair, operator-)
SUPERLIN_EACH_2(Pair, Pair, operator*)
SUPERLIN_EACH_2(Pair, Pair, operator/)
SUPERLIN_EACH_2(Pair, Pair, lesser)
SUPERLIN_EACH_2(Pair, Pair, greater)
SUPERLIN_EACH_2(PairMask, Pair, operator<)
SUPERLIN_EACH_2(PairMask, Pair, operator<=)
SUPERLIN_EACH_2(PairMask, Pair, operator>)
SUPERLIN_EACH_2(PairMask, Pair, operator>=)
SUPERLIN_EACH_2(PairMask, Pair, operator==)
SUPERLIN_EACH_2(PairMask, Pair, operator!=)
SUPERLIN_EACH_2(PairMask, PairMask, operator&&)
SUPERLIN_EACH_2(PairMask, PairMask, operator||)
SUPERLIN_EACH_3(PairMask, select)
SUPERLIN_EACH_3(Pair, mul_add)
SUPERLIN_EACH_3(Pair, neg_mul_add)
SUPERLIN_SMALL Real sum_of_lanes(const Pair& a) { return sum_of_lanes(a.low + a.high); }
SUPERLIN_SMALL void load_unaligned(Pair& to, const Real* from) {
  load_unaligned(to.low, from), load_unaligned(to.high, from + hn::Lanes(Tag()));
}
SUPERLIN_SMALL void store_unaligned(const Pair& from, Real* to) {
  store_unaligned(from.low, to), store_unaligned(from.high, to + hn::Lanes(Tag()));
}
SUPERLIN_SMALL bool any(const PairMask& a) { return any(a.low || a.high); }
SUPERLIN_SMALL unsigned lane_bits(const PairMask& a) {
  return lane_bits(a.low) | lane_bits(a.high) << hn::Lanes(Tag());
}

}  // namespace superlin::detail::SUPERLIN_LANES
