#include "graph/operations.hpp"

#include <cmath>
#include <numbers>

#include "graph/symbol.hpp"

namespace superlin::detail {
namespace {

Symbol arcsine_slope(Symbol a) { return inverse(((a.of(1) - a) * (a.of(1) + a)).call(Op::sqrt)); }

#define VALUE(expression)                                                                         \
  []([[maybe_unused]] double a, [[maybe_unused]] double b, [[maybe_unused]] double c) -> double { \
    return expression;                                                                            \
  }
#define PARTIAL(expression)                                                                \
  [](const Application& at) -> NodeId {                                                    \
    [[maybe_unused]] const Symbol y{at.graph, at.y}, a{at.graph, at.a}, b{at.graph, at.b}; \
    [[maybe_unused]] const bool first = at.operand == 0;                                   \
    return (expression).id;                                                                \
  }
#define FUNCTION(name, slope) \
  { Op::name, #name, 1, VALUE(std::name(a)), #name "({0})", PARTIAL(slope) }

// In the order of Op.
constexpr Operation kOperations[] = {
    {Op::add, "", 2, VALUE(a + b), "{0} + {1}", PARTIAL(a.of(1))},
    {Op::sub, "", 2, VALUE(a - b), "{0} - {1}", PARTIAL(a.of(first ? 1 : -1))},
    {Op::mul, "", 2, VALUE((a * b)), "{0} * {1}", PARTIAL(first ? b : a)},
    {Op::div, "", 2, VALUE(a / b), "{0} / {1}", PARTIAL(first ? inverse(b) : -(y* inverse(b)))},
    {Op::neg, "", 1, VALUE(-a), "-{0}", PARTIAL(a.of(-1))},
    {Op::square, "", 1, VALUE((a * a)), "{0} * {0}", PARTIAL(a.of(2) * a)},
    {Op::abs, "abs", 1, VALUE(std::abs(a)), "fabs({0})",
     PARTIAL(a.of(0).call(Op::less, a) - a.call(Op::less, a.of(0)))},
    FUNCTION(sqrt, a.of(0.5) * inverse(y)),
    {Op::strong_mul, "", 2, VALUE(a == 0 || b == 0 ? 0 : a * b),
     "{0} == 0 || {1} == 0 ? 0.0 : {0} * {1}", PARTIAL(first ? b : a)},
    {Op::less, "", 2, VALUE(a < b), "{0} < {1} ? 1.0 : 0.0", nullptr},
    {Op::less_equal, "", 2, VALUE(a <= b), "{0} <= {1} ? 1.0 : 0.0", nullptr},
    {Op::equal, "", 2, VALUE(a == b), "{0} == {1} ? 1.0 : 0.0", nullptr},
    {Op::select, "", 3, VALUE(a != 0 ? b : c), "{0} != 0 ? {1} : {2}", nullptr},
    FUNCTION(exp, y),
    FUNCTION(log, inverse(a)),
    FUNCTION(log10, a.of(std::numbers::log10e) * inverse(a)),
    FUNCTION(log1p, inverse(a.of(1) + a)),
    FUNCTION(expm1, a.call(Op::exp)),
    FUNCTION(sin, a.call(Op::cos)),
    FUNCTION(cos, -a.call(Op::sin)),
    FUNCTION(tan, a.of(1) + y * y),
    FUNCTION(asin, arcsine_slope(a)),
    FUNCTION(acos, -arcsine_slope(a)),
    FUNCTION(atan, inverse(a.of(1) + a * a)),
    FUNCTION(sinh, a.call(Op::cosh)),
    FUNCTION(cosh, a.call(Op::sinh)),
    FUNCTION(tanh, a.of(1) - y * y),
    FUNCTION(erf, a.of(2 * std::numbers::inv_sqrtpi) * (-(a * a)).call(Op::exp)),
    {Op::pow, "pow", 2, VALUE(std::pow(a, b)), "pow({0}, {1})",
     PARTIAL(first ? b.call(Op::strong_mul, a.call(Op::pow, b - a.of(1)))
                   : y.call(Op::strong_mul, a.call(Op::log)))},
    {Op::atan2, "atan2", 2, VALUE(std::atan2(a, b)), "atan2({0}, {1})",
     PARTIAL((first ? b : -a) * inverse(a * a + b * b))},
    {Op::mul_add, "", 3, VALUE((a * b) + c), "fma({0}, {1}, {2})", nullptr},
    {Op::mul_sub, "", 3, VALUE((a * b) - c), "fma({0}, {1}, -{2})", nullptr},
    {Op::neg_mul_add, "", 3, VALUE(c - (a * b)), "fma(-{0}, {1}, {2})", nullptr},
    {Op::at_most, "", 2, VALUE(a < b ? a : b), "{0} < {1} ? {0} : {1}", nullptr},
    {Op::at_least, "", 2, VALUE(a > b ? a : b), "{0} > {1} ? {0} : {1}", nullptr},
    {Op::scale, "", 2, VALUE(std::isnan(b) ? b : std::ldexp(a, static_cast<int>(b))),
     "ldexp({0}, (int){1})", nullptr},
    {Op::accumulate, "", 2, VALUE((a * b)), "{0} * {1}", nullptr},
};

}  // namespace

std::span<const Operation> operations() { return kOperations; }

const Operation& operation(Op op) {
  return kOperations[static_cast<int>(op) - static_cast<int>(Op::add)];
}

}  // namespace superlin::detail
