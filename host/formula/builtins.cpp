#include "formula/builtins.hpp"

#include "base/refuse.hpp"

namespace superlin::detail {
namespace {

using Z = const ComplexExpr&;
using O = const special::Operand&;

template <Expr (*kLinear)(O)>
ComplexExpr of_each_part(Z u, Z) {
  return {kLinear(u.re), is_zero(u.im) ? 0 : kLinear(u.im)};
}

template <Expr (*kBilinear)(O, O)>
ComplexExpr of_each_pair(Z r, Z u) {
  const auto part = [](const Expr& a, const Expr& b) {
    return is_zero(a) || is_zero(b) ? 0 : kBilinear(a, b);
  };
  return {part(r.re, u.re) - part(r.im, u.im), part(r.re, u.im) + part(r.im, u.re)};
}

ComplexExpr exponential_convolution(Z u, Z rate) {
  if (!is_zero(rate.im)) refuse("the rate of expconv must be real");
  return {special::expconv(u.re, rate.re), is_zero(u.im) ? 0 : special::expconv(u.im, rate.re)};
}

constexpr Builtin kBuiltins[] = {{"real", 1, false, [](Z z, Z) { return ComplexExpr(z.re, 0); }},
                                 {"imag", 1, false, [](Z z, Z) { return ComplexExpr(z.im, 0); }},
                                 {"conj", 1, false, [](Z z, Z) { return conj(z); }},
                                 {"arg", 1, false, [](Z z, Z) { return ComplexExpr(arg(z), 0); }},
                                 {"cumsum", 1, true, of_each_part<special::cumsum>},
                                 {"total", 1, true, of_each_part<special::total>},
                                 {"integral", 1, true, of_each_part<special::integral>},
                                 {"conv", 2, true, of_each_pair<special::conv>},
                                 {"conv_periodic", 2, true, of_each_pair<special::conv_periodic>},
                                 {"conv_same", 2, true, of_each_pair<special::conv_same>},
                                 {"expconv", 2, true, exponential_convolution}};

}  // namespace

std::optional<ComplexExpr> operate_on_complex(Op op, const ComplexExpr& a, const ComplexExpr& b) {
  switch (op) {
    case Op::add:
      return a + b;
    case Op::sub:
      return a - b;
    case Op::mul:
      return a * b;
    case Op::div:
      return a / b;
    case Op::neg:
      return -a;
    case Op::pow:
      return pow(a, b);
    case Op::abs:
      return ComplexExpr(abs(a), 0);
    case Op::sqrt:
      return sqrt(a);
    case Op::exp:
      return exp(a);
    case Op::log:
      return log(a);
    case Op::sin:
      return sin(a);
    case Op::cos:
      return cos(a);
    case Op::tan:
      return tan(a);
    case Op::sinh:
      return sinh(a);
    case Op::cosh:
      return cosh(a);
    case Op::tanh:
      return tanh(a);
    default:
      return std::nullopt;
  }
}

std::span<const Builtin> builtins() { return kBuiltins; }

}  // namespace superlin::detail
