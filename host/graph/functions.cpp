#include "graph/functions.hpp"

#include <algorithm>
#include <numbers>

namespace superlin::detail {
namespace {

using Arguments = std::span<const Symbol>;

template <Op kOp>
Symbol unary(Arguments a) {
  return a[0].call(kOp);
}
template <Op kOp>
Symbol binary(Arguments a) {
  return a[0].call(kOp, a[1]);
}
template <Op kOp, int kOrder>
Symbol of_order(Arguments a) {
  return a[0].call(kOp, a[0].of(kOrder));
}

// The last branch gives 0 and NaN their own sign, and has no slope.
Symbol sign(Arguments a) {
  const Symbol zero = a[0].of(0), one = a[0].of(1);
  return select(zero < a[0], one, select(a[0] < zero, -one, a[0].call(Op::floor)));
}

Symbol erfcx(Arguments a) { return a[0].of(0).call(Op::faddeeva_re, a[0]); }

// Where sigma is small beside x and gamma, w's derivatives would cancel, and at 0 its argument is
// infinite. There the profile is a Lorentzian with two corrections.
Symbol voigt(Arguments a) {
  const Symbol x = a[0], sigma = a[1], gamma = a[2];
  const Symbol scale =
      inverse(select(sigma.call(Op::equal, x.of(0)), x.of(1), sigma) * x.of(std::numbers::sqrt2));
  const Symbol full =
      (x * scale).call(Op::faddeeva_re, gamma * scale) * scale * x.of(std::numbers::inv_sqrtpi);
  const Symbol distance = x * x + gamma * gamma, s = sigma * sigma / distance, c = x * x / distance;
  const Symbol first = x.of(4) * c - x.of(1), second = (x.of(48) * c - x.of(36)) * c + x.of(3);
  const Symbol narrow =
      gamma / distance * (x.of(1) + s * (first + s * second)) * x.of(std::numbers::inv_pi);
  // The two forms join smoothly, and a comparison would be taken for a corner.
  return select((s / x.of(2e-6)).call(Op::floor).call(Op::equal, x.of(0)), narrow, full);
}

// Below 0 the scaled erfc keeps the tail. The floor keeps the join from being taken for a corner.
Symbol log_ndtr(Arguments a) {
  const Symbol x = a[0], half = x.of(0.5), z = x * x.of(1 / std::numbers::sqrt2), mirrored = -z;
  return select(x.call(Op::floor) < x.of(0), (half * erfcx({&mirrored, 1})).call(Op::log) - z * z,
                (-half * z.call(Op::erfc)).call(Op::log1p));
}

constexpr LibraryFunction kFunctions[] = {{"erfc", 1, unary<Op::erfc>},
                                          {"erfcx", 1, erfcx},
                                          {"asinh", 1, unary<Op::asinh>},
                                          {"acosh", 1, unary<Op::acosh>},
                                          {"atanh", 1, unary<Op::atanh>},
                                          {"log2", 1, unary<Op::log2>},
                                          {"hypot", 2, binary<Op::hypot>},
                                          {"sinc", 1, of_order<Op::sinc, 0>},
                                          {"sign", 1, sign},
                                          {"floor", 1, unary<Op::floor>},
                                          {"ceil", 1, unary<Op::ceil>},
                                          {"round", 1, unary<Op::rint>},
                                          {"gamma", 1, unary<Op::tgamma>},
                                          {"lgamma", 1, unary<Op::lgamma>},
                                          {"j0", 1, of_order<Op::bessel_j, 0>},
                                          {"j1", 1, of_order<Op::bessel_j, 1>},
                                          {"i0", 1, of_order<Op::bessel_i, 0>},
                                          {"i1", 1, of_order<Op::bessel_i, 1>},
                                          {"i0e", 1, of_order<Op::bessel_ie, 0>},
                                          {"i1e", 1, of_order<Op::bessel_ie, 1>},
                                          {"k0", 1, of_order<Op::bessel_k, 0>},
                                          {"k1", 1, of_order<Op::bessel_k, 1>},
                                          {"log_ndtr", 1, log_ndtr},
                                          {"digamma", 1, of_order<Op::polygamma, 0>},
                                          {"gammainc", 2, binary<Op::gammainc>},
                                          {"lambertw", 1, unary<Op::lambertw>},
                                          {"voigt", 3, voigt},
                                          {"faddeeva_real", 2, binary<Op::faddeeva_re>},
                                          {"faddeeva_imag", 2, binary<Op::faddeeva_im>}};

}  // namespace

std::span<const LibraryFunction> library_functions() { return kFunctions; }

const LibraryFunction* find_library_function(std::string_view name) {
  const auto* found = std::ranges::find(kFunctions, name, &LibraryFunction::name);
  return found == std::end(kFunctions) ? nullptr : found;
}

}  // namespace superlin::detail
