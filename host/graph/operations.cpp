#include "graph/operations.hpp"

#include <cmath>
#include <numbers>

#include "graph/special.hpp"
#include "graph/symbol.hpp"

namespace superlin::detail {
namespace {

Symbol arcsine_slope(Symbol a) { return inverse(((a.of(1) - a) * (a.of(1) + a)).call(Op::sqrt)); }

Symbol neighbour(Op op, Symbol a, Symbol order, double step) {
  return a.call(op, order + a.of(step));
}
Symbol digamma(Symbol a) { return a.call(Op::polygamma, a.of(0)); }
Symbol sign_of(Symbol a) { return a.of(0).call(Op::less, a) - a.call(Op::less, a.of(0)); }
/// The mean of the Bessel functions one order below and above. Order -1 equals order 1.
Symbol between_orders(Op op, Symbol a, Symbol order) {
  if (a.graph.is(order.id, 0)) return neighbour(op, a, order, 1);
  return a.of(0.5) * (neighbour(op, a, order, -1) + neighbour(op, a, order, 1));
}
Symbol gamma_density(Symbol shape, Symbol x) {
  return ((shape - x.of(1)).call(Op::strong_mul, x.call(Op::log)) - x - shape.call(Op::lgamma))
      .call(Op::exp);
}

double tabled_log_gamma(double a) {
  const int whole = a > 0 && a < kTabledLogGammas ? static_cast<int>(a) : 0;
  return whole == a ? log_gamma_table()[whole] : series::log_gamma(a);
}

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

#define LATER(name, slope) \
  { Op::name, "", 1, VALUE(std::name(a)), #name "({0})", PARTIAL(slope) }
#define STEPS(name) \
  { Op::name, "", 1, VALUE(std::name(a)), #name "({0})", nullptr }
#define OF_ORDER(name, slope)                                                          \
  {                                                                                    \
    Op::name, "", 2, VALUE(series::name(a, static_cast<int>(b))),                      \
        "detail::series::" #name "({0}, (int){1})", PARTIAL(first ? (slope) : a.of(0)) \
  }
#define FADDEEVA(name, order, part, partial)                             \
  {                                                                      \
    Op::name, "", 2, VALUE(series::faddeeva(a, b, order).part),          \
        "detail::series::faddeeva({0}, {1}, " #order ")." #part, partial \
  }
#define STAGE(name, arity) \
  { Op::name, "", arity, VALUE(std::nan("")), "", nullptr }
#define GAMMAINC(name, order, partial)                            \
  {                                                               \
    Op::name, "", 2, VALUE(series::gammainc(a, b, order)),        \
        "detail::series::gammainc({0}, {1}, " #order ")", partial \
  }

// In the order of Op. Nothing is differentiated more than twice.
constexpr Operation kOperations[] = {
    {Op::add, "", 2, VALUE(a + b), "{0} + {1}", PARTIAL(a.of(1))},
    {Op::sub, "", 2, VALUE(a - b), "{0} - {1}", PARTIAL(a.of(first ? 1 : -1))},
    {Op::mul, "", 2, VALUE((a * b)), "{0} * {1}", PARTIAL(first ? b : a)},
    {Op::div, "", 2, VALUE(a / b), "{0} / {1}", PARTIAL(first ? inverse(b) : -(y* inverse(b)))},
    {Op::neg, "", 1, VALUE(-a), "-{0}", PARTIAL(a.of(-1))},
    {Op::square, "", 1, VALUE((a * a)), "{0} * {0}", PARTIAL(a.of(2) * a)},
    {Op::abs, "abs", 1, VALUE(std::abs(a)), "fabs({0})", PARTIAL(sign_of(a))},
    FUNCTION(sqrt, a.of(0.5) * inverse(y)),
    {Op::strong_mul, "", 2, VALUE(a == 0 || b == 0 ? 0 : a * b),
     "{0} == 0 || {1} == 0 ? 0.0f : {0} * {1}", PARTIAL(first ? b : a)},
    {Op::less, "", 2, VALUE(a < b), "{0} < {1} ? 1.0f : 0.0f", nullptr},
    {Op::less_equal, "", 2, VALUE(a <= b), "{0} <= {1} ? 1.0f : 0.0f", nullptr},
    {Op::equal, "", 2, VALUE(a == b), "{0} == {1} ? 1.0f : 0.0f", nullptr},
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
    LATER(asinh, inverse(a.call(Op::hypot, a.of(1)))),
    LATER(acosh, inverse((a - a.of(1)).call(Op::sqrt) * (a + a.of(1)).call(Op::sqrt))),
    LATER(atanh, inverse((a.of(1) - a) * (a.of(1) + a))),
    LATER(log2, a.of(std::numbers::log2e) * inverse(a)),
    LATER(erfc, a.of(-2 * std::numbers::inv_sqrtpi) * (-(a * a)).call(Op::exp)),
    STEPS(floor),
    STEPS(ceil),
    STEPS(rint),
    LATER(tgamma, (y * digamma(a))),
    {Op::lgamma, "", 1, VALUE(tabled_log_gamma(a)), "lgamma({0})", PARTIAL(digamma(a))},
    {Op::hypot, "", 2, VALUE(std::hypot(a, b)), "hypot({0}, {1})",
     PARTIAL((first ? a : b).call(Op::strong_mul, inverse(y)))},
    OF_ORDER(sinc, neighbour(Op::sinc, a, b, 1)),
    OF_ORDER(polygamma, neighbour(Op::polygamma, a, b, 1)),
    {Op::bessel_j, "", 2, VALUE(jn(static_cast<int>(b), a)), "jn((int){1}, {0})",
     PARTIAL(!first                 ? a.of(0)
             : at.graph.is(at.b, 0) ? -neighbour(Op::bessel_j, a, b, 1)
                                    : a.of(0.5) * (neighbour(Op::bessel_j, a, b, -1) -
                                                   neighbour(Op::bessel_j, a, b, 1)))},
    OF_ORDER(bessel_i, between_orders(Op::bessel_i, a, b)),
    FADDEEVA(faddeeva_re, 0, re,
             PARTIAL(first ? a.call(Op::faddeeva_re1, b) : -a.call(Op::faddeeva_im1, b))),
    FADDEEVA(faddeeva_im, 0, im, PARTIAL(a.call(first ? Op::faddeeva_im1 : Op::faddeeva_re1, b))),
    FADDEEVA(faddeeva_re1, 1, re,
             PARTIAL(first ? a.call(Op::faddeeva_re2, b) : -a.call(Op::faddeeva_im2, b))),
    FADDEEVA(faddeeva_im1, 1, im, PARTIAL(a.call(first ? Op::faddeeva_im2 : Op::faddeeva_re2, b))),
    FADDEEVA(faddeeva_re2, 2, re, nullptr),
    FADDEEVA(faddeeva_im2, 2, im, nullptr),
    OF_ORDER(bessel_ie, between_orders(Op::bessel_ie, a, b) - sign_of(a) * y),
    OF_ORDER(bessel_k, -between_orders(Op::bessel_k, a, b)),
    {Op::lambertw, "", 1, VALUE(series::lambertw(a)), "detail::series::lambertw({0})",
     PARTIAL((-y).call(Op::exp) / (a.of(1) + y))},
    GAMMAINC(gammainc, 0, PARTIAL(first ? a.call(Op::gammainc1, b) : gamma_density(a, b))),
    GAMMAINC(
        gammainc1, 1,
        PARTIAL(first ? a.call(Op::gammainc2, b)
                      : gamma_density(a, b).call(Op::strong_mul, b.call(Op::log) - digamma(a)))),
    GAMMAINC(gammainc2, 2, nullptr),
    {Op::mul_add, "", 3, VALUE((a * b) + c), "fma({0}, {1}, {2})", nullptr},
    {Op::mul_sub, "", 3, VALUE((a * b) - c), "fma({0}, {1}, -{2})", nullptr},
    {Op::neg_mul_add, "", 3, VALUE(c - (a * b)), "fma(-{0}, {1}, {2})", nullptr},
    {Op::at_most, "", 2, VALUE(a < b ? a : b), "{0} < {1} ? {0} : {1}", nullptr},
    {Op::at_least, "", 2, VALUE(a > b ? a : b), "{0} > {1} ? {0} : {1}", nullptr},
    {Op::scale, "", 2, VALUE(std::isnan(b) ? b : std::ldexp(a, static_cast<int>(b))),
     "ldexp({0}, (int){1})", nullptr},
    {Op::accumulate, "", 2, VALUE((a * b)), "{0} * {1}", nullptr},
    {Op::store, "", 1, VALUE(a), "{0}", nullptr},
    {Op::assign, "", 1, VALUE(a), "{0}", nullptr},
    STAGE(pair, 2),
    STAGE(row_fact, 1),
    STAGE(scan, 2),
    STAGE(previous, 1),
    STAGE(running_max, 1),
    STAGE(last, 1),
    STAGE(convolve, 3),
    STAGE(transform, 2),
    STAGE(lookup, 2),
    STAGE(along_axis, 2),
    STAGE(held, 1),
    STAGE(solution, 2),
};

}  // namespace

std::span<const Operation> operations() { return kOperations; }

const Operation& operation(Op op) {
  return kOperations[static_cast<int>(op) - static_cast<int>(Op::add)];
}

const double* log_gamma_table() {
  static const std::vector<double> table = [] {
    std::vector<double> values(kTabledLogGammas);
    for (int k = 0; k < kTabledLogGammas; ++k) values[k] = series::log_gamma(k);
    return values;
  }();
  return table.data();
}

}  // namespace superlin::detail
