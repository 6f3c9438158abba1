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
  // Library calls, in the order of SUPERLIN_LIBRARY_FUNCTIONS, then those with two arguments.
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
  // Only in programs, and in graphs that are not differentiated further.
  mul_add,
  mul_sub,
  neg_mul_add,
  at_most,
  at_least,
  scale,
  accumulate,
};

constexpr bool is_leaf(Op op) { return op <= Op::column; }
constexpr bool is_library_call(Op op) { return op >= Op::exp && op <= Op::atan2; }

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
  /// The name in formulas; empty where they cannot call it.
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

}  // namespace superlin::detail
