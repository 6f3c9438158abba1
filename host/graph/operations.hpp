// The operations that expressions and programs are made of.
#pragma once

#include <cstdint>
#include <span>
#include <string_view>

namespace superlin::detail {

// Functions that libm, SLEEF and CUDA all know by this name.
#define SUPERLIN_LIBRARY_FUNCTIONS(X) \
  X(exp)                              \
  X(log)                              \
  X(log10)                            \
  X(log1p) X(expm1) X(sin) X(cos) X(tan) X(asin) X(acos) X(atan) X(sinh) X(cosh) X(tanh) X(erf)

// The library calls that came later, of which SLEEF has the first list.
#define SUPERLIN_LATER_VECTOR_FUNCTIONS(X) X(asinh) X(acosh) X(atanh) X(log2)
// clang-format off
#define SUPERLIN_SCALAR_CALLS(X) \
  X(erfc) X(floor) X(ceil) X(rint) X(tgamma) X(lgamma) X(hypot) X(sinc) X(polygamma) X(bessel_j) \
  X(bessel_i) X(faddeeva_re) X(faddeeva_im) X(faddeeva_re1) X(faddeeva_im1) X(faddeeva_re2) \
  X(faddeeva_im2) X(bessel_ie) X(bessel_k) X(lambertw) X(gammainc) X(gammainc1) X(gammainc2)
// clang-format on

enum class Op : std::uint8_t {
  // Leaves.
  constant,
  variable,
  problem_constant,
  row_constant,
  column,
  // Arithmetic. A comparison is 1 or 0; strong_mul is 0 when either side is, even against NaN.
  add,
  sub,
  mul,
  div,
  neg,
  square,
  abs,
  sqrt,
  strong_mul,
  less,
  less_equal,
  equal,
  select,
  // Library calls, in the order of the lists above, with pow and atan2 after the first.
  exp,
  log,
  log10,
  log1p,
  expm1,
  sin,
  cos,
  tan,
  asin,
  acos,
  atan,
  sinh,
  cosh,
  tanh,
  erf,
  pow,
  atan2,
  asinh,
  acosh,
  atanh,
  log2,
  erfc,
  floor,
  ceil,
  rint,
  tgamma,
  lgamma,
  hypot,
  // The second operand is a constant: the order.
  sinc,
  polygamma,
  bessel_j,
  bessel_i,
  // The parts of Faddeeva's w(a + ib), and of its two derivatives.
  faddeeva_re,
  faddeeva_im,
  faddeeva_re1,
  faddeeva_im1,
  faddeeva_re2,
  faddeeva_im2,
  // I scaled by exp(-|a|), and K, of a constant order.
  bessel_ie,
  bessel_k,
  lambertw,
  // The regularised P(a, b), and its two derivatives by a.
  gammainc,
  gammainc1,
  gammainc2,
  // Only in programs, and in graphs that are not differentiated further.
  mul_add,
  mul_sub,
  neg_mul_add,
  at_most,
  at_least,
  scale,
  accumulate,
  store,
  assign,
  // Only in a model's own graph: what reads other points than its own. model/operators.hpp has
  // each.
  pair,
  row_fact,
  scan,
  previous,
  running_max,
  last,
  convolve,
  transform,
  lookup,
  along_axis,
  held,
  solution,
};

constexpr bool is_leaf(Op op) { return op <= Op::column; }
constexpr bool is_stage(Op op) { return op >= Op::pair; }
constexpr bool is_library_call(Op op) { return op >= Op::exp && op < Op::mul_add; }

class Graph;
using NodeId = std::int32_t;

/// One application y = op(a, b), and the operand that a partial derivative is asked for.
struct Application {
  Graph& graph;
  NodeId y;
  NodeId a;
  NodeId b;
  int operand;
};

struct Operation {
  Op op;
  /// The name in formulas; empty where it has none, or functions.hpp gives it.
  std::string_view name;
  int arity;
  double (*evaluate)(double a, double b, double c);
  /// CUDA source, with {0}, {1} and {2} for the operands.
  std::string_view cuda;
  /// Null where the derivative is zero, and for `select`, which routes its derivative.
  NodeId (*partial)(const Application&);
};

/// All that is known of the operations that are no leaves.
std::span<const Operation> operations();
const Operation& operation(Op op);
inline int arity(Op op) { return is_leaf(op) ? 0 : operation(op).arity; }

/// Of the whole numbers from 0. A family of counts asks for the same few at every point.
inline constexpr int kTabledLogGammas = 2048;
const double* log_gamma_table();

}  // namespace superlin::detail
