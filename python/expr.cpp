#include "python/expr.hpp"

#include <nanobind/ndarray.h>
#include <nanobind/stl/function.h>
#include <nanobind/stl/vector.h>

#include <string>

#include "superlin/superlin.hpp"

namespace nb = nanobind;
using namespace superlin;

namespace {

template <class T>
using Flat = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;

template <class T>
std::vector<T> copy_of(const Flat<T>& array) {
  return {array.data(), array.data() + array.size()};
}

Interpolation kind_of(bool is_cubic) {
  return is_cubic ? Interpolation::cubic : Interpolation::linear;
}

}  // namespace

/// The methods have NumPy's names, by which it also finds them in an array of objects. A
/// comparison is 1 or 0.
void bind_expr(nb::module_& module) {
  using E = const Expr&;
  nb::class_<Expr> expr(module, "Expr");
  expr.def(nb::init_implicit<double>());
  const std::pair<const char*, Expr (*)(E)> unary[] = {
      {"exp", exp}, {"log", log}, {"log10", log10}, {"log1p", log1p}, {"expm1", expm1},
      {"sqrt", sqrt}, {"sin", sin}, {"cos", cos}, {"tan", tan}, {"arcsin", asin}, {"arccos", acos},
      {"arctan", atan}, {"sinh", sinh}, {"cosh", cosh}, {"tanh", tanh}, {"erf", erf},
      {"__abs__", abs}, {"__neg__", operator- } };
  for (const auto& [method, function] : unary) expr.def(method, function);
  const std::pair<const char*, Expr (*)(E, E)> binary[] = {
      {"arctan2", atan2},
      {"minimum", min},
      {"maximum", max},
      {"less", [](E a, E b) { return select(a < b, 1, 0); }},
      {"less_equal", [](E a, E b) { return select(a <= b, 1, 0); }},
      {"equal", [](E a, E b) { return select(a == b, 1, 0); }}};
  for (const auto& [method, function] : binary) expr.def(method, function);
  using O = const special::Operand&;
  const std::pair<const char*, Expr (*)(O)> special_unary[] = {{"erfc", special::erfc},
                                                               {"erfcx", special::erfcx},
                                                               {"arcsinh", special::asinh},
                                                               {"arccosh", special::acosh},
                                                               {"arctanh", special::atanh},
                                                               {"log2", special::log2},
                                                               {"sinc", special::sinc},
                                                               {"sign", special::sign},
                                                               {"floor", special::floor},
                                                               {"ceil", special::ceil},
                                                               {"rint", special::round},
                                                               {"gamma", special::gamma},
                                                               {"gammaln", special::lgamma},
                                                               {"j0", special::j0},
                                                               {"j1", special::j1},
                                                               {"i0", special::i0},
                                                               {"i1", special::i1},
                                                               {"i0e", special::i0e},
                                                               {"i1e", special::i1e},
                                                               {"k0", special::k0},
                                                               {"k1", special::k1},
                                                               {"log_ndtr", special::log_ndtr},
                                                               {"digamma", special::digamma},
                                                               {"lambertw", special::lambertw},
                                                               {"running_sum", special::cumsum},
                                                               {"total", special::total},
                                                               {"largest", special::largest}};
  for (const auto& [method, function] : special_unary)
    expr.def(method, [call = function](E a) { return call(a); });
  const std::pair<const char*, Expr (*)(O, O)> special_binary[] = {
      {"hypot", special::hypot},
      {"gammainc", special::gammainc},
      {"conv", special::conv},
      {"conv_periodic", special::conv_periodic},
      {"conv_same", special::conv_same},
      {"faddeeva_real", special::faddeeva_real},
      {"faddeeva_imag", special::faddeeva_imag}};
  for (const auto& [method, function] : special_binary)
    expr.def(method, [call = function](E a, E b) { return call(a, b); });
  expr.def("voigt_profile", [](E x, E sigma, E gamma) { return voigt(x, sigma, gamma); });
  const std::pair<std::string, Expr (*)(E, E)> operators[] = {
      {"add", operator+ },
       {"sub", operator- }, {"mul", operator* }, {"truediv", operator/ }, {"pow", pow}};
  for (const auto& [method, function] : operators) {
    expr.def(("__" + method + "__").c_str(), function, nb::is_operator());
    expr.def(("__r" + method + "__").c_str(),
             [forward = function](E a, E b) { return forward(b, a); }, nb::is_operator());
  }
  expr.def("where", [](E condition, E p, E q) { return select(condition != 0, p, q); });
}

void bind_operators(nb::module_& module) {
  using Reals = const Flat<double>&;
  using Wholes = const Flat<std::size_t>&;
  nb::class_<MeasuredCurve>(module, "MeasuredCurve")
      .def_static("through",
                  [](Reals places, Reals values, bool is_cubic) {
                    return MeasuredCurve(copy_of(places), copy_of(values), kind_of(is_cubic));
                  })
      .def_static("with_slopes",
                  [](Reals places, Reals values, Reals slopes, bool extrapolates) {
                    return MeasuredCurve(copy_of(places), copy_of(values), copy_of(slopes),
                                         extrapolates);
                  })
      .def_static("on_grid",
                  [](const std::vector<std::size_t>& shape, Reals values, bool is_cubic) {
                    return MeasuredCurve::on_grid(shape, copy_of(values), kind_of(is_cubic));
                  })
      .def("__call__",
           [](const MeasuredCurve& curve, const std::vector<Expr>& place) { return curve(place); });
  module.def("linear_map", [](Wholes offsets, Wholes columns, Reals weights, const Expr& u) {
    return special::linear_map({copy_of(offsets), copy_of(columns), copy_of(weights)}, u);
  });
  module.def("solve_ode", [](const Expr& time, const Symbols& initial,
                             const OdeSystem::Slopes& slopes, double start, double longest_step) {
    return special::solve_ode(
        time, {.initial = initial, .slopes = slopes, .start = start, .longest_step = longest_step});
  });
}
