// The instructions that work on registers alone, as NVIDIA's PTX manual defines them.
#include <bit>
#include <cfenv>
#include <cmath>
#include <limits>

#include "emulated/ptx/thread.hpp"

namespace emulated::ptx {
namespace {

using U32 = std::uint32_t;
using U64 = std::uint64_t;

// Binds the instruction `name` where `condition` holds. `a`, `b` and `c` are its operands as T.
#define BIND(name_, condition, ...)                                                              \
  if (s.name == #name_ && (condition)) {                                                         \
    in.run = [](Thread& t, const Instruction& i) {                                               \
      [[maybe_unused]] const T a = t.get<T>(i.r[1]), b = t.get<T>(i.r[2]), c = t.get<T>(i.r[3]); \
      t.set(i.r[0], __VA_ARGS__);                                                                \
    };                                                                                           \
    return true;                                                                                 \
  }

int rounding_of(const Statement& s) {
  return has(s, "rz") || has(s, "rzi")   ? FE_TOWARDZERO
         : has(s, "rm") || has(s, "rmi") ? FE_DOWNWARD
         : has(s, "rp") || has(s, "rpi") ? FE_UPWARD
                                         : FE_TONEAREST;
}

template <class Compute>
auto rounded(const Instruction& in, Compute compute) {
  if (in.extra == FE_TONEAREST) return compute();
  std::fesetround(static_cast<int>(in.extra));
  const volatile auto result = compute();
  std::fesetround(FE_TONEAREST);
  return result;
}

template <class T>
bool bind_real(const Statement& s, Instruction& in) {
  in.extra = rounding_of(s);
  if (has(s, "sat")) return false;
  BIND(add, true, rounded(i, [&] { return a + b; }))
  BIND(sub, true, rounded(i, [&] { return a - b; }))
  BIND(mul, true, rounded(i, [&] { return a * b; }))
  BIND(div, true, rounded(i, [&] { return a / b; }))
  BIND(fma, true, rounded(i, [&] { return std::fma(a, b, c); }))
  BIND(neg, true, -a)
  BIND(abs, true, std::abs(a))
  BIND(min, true, std::fmin(a, b))
  BIND(max, true, std::fmax(a, b))
  BIND(copysign, true, std::copysign(b, a))
  BIND(sqrt, true, std::sqrt(a))
  BIND(rcp, true, 1 / a)
  BIND(rsqrt, true, 1 / std::sqrt(a))
  BIND(ex2, true, std::exp2(a))
  BIND(lg2, true, std::log2(a))
  return false;
}

template <class T>
T shift_right(T value, U32 by) {
  if (by < 8 * sizeof(T)) return value >> by;
  return value < 0 ? -1 : 0;
}

/// The low part of the sum, keeping its carry where the instruction says `cc`.
template <class T>
T carrying(Thread& t, const Instruction& in, __uint128_t sum) {
  if (in.extra != 0) t.carry = (sum >> 8 * sizeof(T) & 1) != 0;
  return static_cast<T>(sum);
}

template <class T>
bool bind_whole(const Statement& s, Instruction& in) {
  using U = std::make_unsigned_t<T>;
  using Wide = std::conditional_t<std::is_signed_v<T>, __int128_t, __uint128_t>;
  using Sum = __uint128_t;
  constexpr U32 kBits = 8 * sizeof(T);
  in.extra = has(s, "cc") ? 1 : 0;
  BIND(add, true, carrying<T>(t, i, Sum{U(a)} + U(b)))
  BIND(addc, true, carrying<T>(t, i, Sum{U(a)} + U(b) + t.carry))
  BIND(sub, true, carrying<T>(t, i, Sum{U(a)} - U(b)))
  BIND(subc, true, carrying<T>(t, i, Sum{U(a)} - U(b) - t.carry))
  BIND(mul, has(s, "lo"), T(Wide{a} * b))
  BIND(mul, has(s, "hi"), T(Wide{a} * b >> kBits))
  BIND(mul, has(s, "wide"), U64(Wide{a} * b))
  BIND(mad, has(s, "wide"), U64(Wide{a} * b) + t.get<U64>(i.r[3]))
  BIND(mad, has(s, "lo"), carrying<T>(t, i, Sum{U(Wide{a} * b)} + U(c)))
  BIND(mad, has(s, "hi"), carrying<T>(t, i, Sum{U(Wide{a} * b >> kBits)} + U(c)))
  BIND(madc, has(s, "lo"), carrying<T>(t, i, Sum{U(Wide{a} * b)} + U(c) + t.carry))
  BIND(madc, has(s, "hi"), carrying<T>(t, i, Sum{U(Wide{a} * b >> kBits)} + U(c) + t.carry))
  BIND(div, true, T(a / b))
  BIND(rem, true, T(a % b))
  BIND(neg, true, T(-Wide{a}))
  BIND(abs, true, T(a < 0 ? -Wide{a} : a))
  BIND(min, true, std::min(a, b))
  BIND(max, true, std::max(a, b))
  BIND(shl, true, T(t.get<U32>(i.r[2]) < kBits ? U64(a) << t.get<U32>(i.r[2]) : 0))
  BIND(shr, true, shift_right(a, t.get<U32>(i.r[2])))
  BIND(clz, true, std::countl_zero(U(a)))
  BIND(popc, true, std::popcount(U(a)))
  // Their names are operators in C++.
  Statement logic = s;
  logic.name += "_";
  return [&, &s = logic] {
    BIND(and_, true, T(a & b))
    BIND(or_, true, T(a | b))
    BIND(xor_, true, T(a ^ b))
    BIND(not_, has(s, "pred"), (a & 1) == 0)
    BIND(not_, true, T(~a))
    return false;
  }();
}

U32 permuted(U64 bytes, U32 selectors) {
  U32 result = 0;
  for (int k = 0; k < 4; ++k, selectors >>= 4) {
    const U32 byte = bytes >> 8 * (selectors & 7) & 0xFF;
    result |= ((selectors & 8) == 0 ? byte : byte < 0x80 ? 0 : 0xFF) << 8 * k;
  }
  return result;
}

template <class T>
T extracted(T value, U32 position, U32 length) {
  constexpr U32 kBits = 8 * sizeof(T);
  if (length == 0) return 0;
  const U32 above = kBits - std::min(position + length, kBits);
  return shift_right(T(U64(value) << above), above + position);
}

template <class T>
T inserted(T field, T into, U32 position, U32 length) {
  const __uint128_t mask = ((__uint128_t{1} << length) - 1) << position;
  return T((into & ~mask) | (__uint128_t(field) << position & mask));
}

template <class T>
bool bind_bits(const Statement& s, Instruction& in) {
  BIND(bfe, true, extracted(a, b & 0xFF, c & 0xFF))
  BIND(bfi, true, inserted(a, b, c & 0xFF, t.get<U32>(i.r[4]) & 0xFF))
  BIND(prmt, s.modifiers.size() == 1, permuted(U64(b) << 32 | U32(a), c))
  BIND(shf, has(s, "l") && has(s, "wrap"), U32((U64(b) << 32 | U32(a)) << (c & 31) >> 32))
  BIND(shf, has(s, "r") && has(s, "wrap"), U32((U64(b) << 32 | U32(a)) >> (c & 31)))
  return false;
}

/// `extra` has a bit for each outcome that holds: less, equal, greater and unordered.
template <class T>
bool bind_comparison(const Statement& s, Instruction& in) {
  static const std::map<std::string, int> outcomes{
      {"lt", 1},   {"eq", 2},   {"le", 3},  {"gt", 4},   {"ne", 5},   {"ge", 6},
      {"num", 7},  {"nan", 8},  {"ltu", 9}, {"equ", 10}, {"leu", 11}, {"gtu", 12},
      {"neu", 13}, {"geu", 14}, {"lo", 1},  {"ls", 3},   {"hi", 4},   {"hs", 6}};
  if (s.operands != 3) return false;
  in.extra = outcomes.at(s.modifiers[0]);
  BIND(setp, true, (i.extra & (a < b ? 1 : a == b ? 2 : a > b ? 4 : 8)) != 0)
  return false;
}

template <class T>
bool bind_move(const Statement& s, Instruction& in) {
  BIND(selp, true, (t.get<U32>(i.r[3]) & 1) != 0 ? a : b)
  BIND(mov, s.operands == 2, a)
  if (s.name != "mov") return false;
  // It packs a vector, or unpacks one.
  in.extra = s.operands - 1;
  const auto pack = [](Thread& t, const Instruction& i) {
    const U64 bits = 8 * sizeof(T) / i.extra;
    U64 whole = 0;
    for (int k = 0; k < i.extra; ++k)
      whole |= (t.get<U64>(i.r[1 + k]) & ((U64{1} << bits) - 1)) << bits * k;
    t.set(i.r[0], whole);
  };
  const auto unpack = [](Thread& t, const Instruction& i) {
    const U64 bits = 8 * sizeof(T) / i.extra, whole = t.get<U64>(i.r[i.extra]);
    for (int k = 0; k < i.extra; ++k) t.set(i.r[k], whole >> bits * k & ((U64{1} << bits) - 1));
  };
  in.run = s.results > 1 ? +unpack : +pack;
  return true;
}

template <class To, class T>
To saturated(T whole) {
  using Limits = std::numeric_limits<To>;
  if (std::isnan(whole)) return 0;
  return whole <= T(Limits::min())   ? Limits::min()
         : whole >= T(Limits::max()) ? Limits::max()
                                     : To(whole);
}

template <class To, class T>
bool bind_conversion(const Statement& s, Instruction& in) {
  in.extra = rounding_of(s);
  if constexpr (std::is_floating_point_v<T> && std::is_integral_v<To>) {
    BIND(cvt, true, saturated<To>(rounded(i, [&] { return std::nearbyint(a); })))
  } else if constexpr (std::is_floating_point_v<To>) {
    BIND(cvt, has(s, "sat"), To(a > 0 ? std::min<T>(a, 1) : 0))
    BIND(cvt, s.modifiers[0].ends_with('i'), To(rounded(i, [&] { return std::nearbyint(a); })))
    BIND(cvt, true, rounded(i, [&] { return To(a); }))
  } else {
    BIND(cvt, !has(s, "sat"), To(a))
  }
  return false;
}

}  // namespace

bool bind_arithmetic(const Statement& s, Instruction& in) {
  return !s.modifiers.empty() && with_type(s.modifiers.back(), [&]<class T>(T) {
    if (s.name == "cvt")
      return with_type(s.modifiers.end()[-2],
                       [&]<class To>(To) { return bind_conversion<To, T>(s, in); });
    if (s.name == "setp") return bind_comparison<T>(s, in);
    if (bind_move<T>(s, in)) return true;
    if constexpr (std::is_floating_point_v<T>) {
      return bind_real<T>(s, in);
    } else {
      return bind_whole<T>(s, in) || bind_bits<T>(s, in);
    }
  });
}

}  // namespace emulated::ptx
