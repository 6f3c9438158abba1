#include "model/distributions/tails.hpp"

#include <boost/math/quadrature/gauss.hpp>
#include <cmath>
#include <numbers>

namespace superlin::detail {
namespace {

/// A graph has no loops, so a continued fraction has a fixed number of terms. Its last must change
/// it by less than kFractionError.
constexpr int kBetaTerms = 80, kGammaTerms = 24;
constexpr double kFractionError = 1e-6;

/// 1 / (first + a1 / (b1 + a2 / (b2 + ...))) by Lentz's method, where `term(k)` is ak and bk.
Expr continued_fraction(const Expr& first, int terms, const auto& term) {
  Expr c = first, d = 0, value = first, change = 1;
  for (int k = 1; k <= terms; ++k) {
    const auto [a, b] = term(k);
    d = 1 / (b + a * d);
    c = b + a / c;
    change = c * d;
    value *= change;
  }
  return select((change - 1) * (change - 1) < kFractionError * kFractionError, 1 / value,
                std::nan(""));
}

Expr size_of(const Expr& a) { return select(a < 0, -a, a); }
Expr log_complement(const Expr& logarithm) { return log1p(-exp(logarithm)); }

/// Of the regularised incomplete beta function at x, where `rest` is 1 - x.
Expr log_beta_share(const Expr& first, const Expr& second, const Expr& share, const Expr& rest) {
  // The fraction converges on the near side of the mean, and symmetry gives the other.
  const Condition is_far = share * (first + second + 2) > first + 1;
  const Expr a = select(is_far, second, first), b = select(is_far, first, second),
             x = select(is_far, rest, share), y = select(is_far, share, rest);
  const Expr fraction = continued_fraction(1, kBetaTerms, [&](int k) {
    const int half = k / 2;
    const double m = half;
    const Expr above = k % 2 == 0 ? m * (b - m) : -(a + m) * (a + b + m);
    return std::pair(above / ((a + (k - 1)) * (a + k)) * x, Expr(1));
  });
  const Expr near =
      a * log(x) + b * log(y) + lgamma(a + b) - lgamma(a + 1) - lgamma(b) + log(fraction);
  return select(is_far, log_complement(near), near);
}

Expr log_gamma_share(const Expr& shape, const Expr& x, bool is_upper) {
  const Expr share = special::gammainc(shape, x);
  if (!is_upper) return log(share);
  // Far out, 1 - share would round to 0.
  const Expr fraction = continued_fraction(x + 1 - shape, kGammaTerms, [&](int k) {
    return std::pair(k * (shape - k), x + (2 * k + 1) - shape);
  });
  return select(x > shape + 3 + 3 * sqrt(shape), shape * log(x) - x - lgamma(shape) + log(fraction),
                log1p(-share));
}

Expr log_student_cdf(const Expr& df, const Expr& t) {
  // At the centre the share's logarithm would be infinite.
  constexpr double kLeastSquare = 1e-30;
  const Expr square = t * t + kLeastSquare;
  const Expr outer =
      log_beta_share(df / 2, 0.5, df / (df + square), square / (df + square)) - std::numbers::ln2;
  return select(t < 0, outer, log_complement(outer));
}

/// Marcum's Q has no closed form. The density is integrated away from its peak, until it has fallen
/// by a factor of exp(kFall).
Expr log_rician_tail(const Density& density, bool is_upper) {
  using Rule = boost::math::quadrature::gauss<double, 20>;
  constexpr double kFall = 30;
  const Expr y = density.y, sd = density.a[1], amplitude = size_of(density.a[0]);
  const Condition is_low = y < hypot(amplitude, sd);
  const Expr z = size_of((y - amplitude) / sd), reach = held(sd * (sqrt(z * z + 2 * kFall) - z));
  const Expr length = select(is_low, select(y < reach, y, reach), reach),
             step = select(is_low, -length, length) / 2, here = density.logarithm_at(y);
  Expr sum = 0;
  for (std::size_t k = 0; k < Rule::abscissa().size(); ++k) {
    for (const double place : {1 - Rule::abscissa()[k], 1 + Rule::abscissa()[k]})
      sum += Rule::weights()[k] * exp(density.logarithm_at(y + place * step) - here);
  }
  const Expr outer = here + log(sum * length / 2);
  return is_upper ? select(is_low, log_complement(outer), outer)
                  : select(is_low, outer, log_complement(outer));
}

}  // namespace

Expr log_tail(const Density& density, bool is_upper) {
  const std::vector<Expr>& a = density.a;
  const Expr y = density.y, count = is_upper ? ceil(y) : floor(y) + 1;
  const double side = is_upper ? -1 : 1;
  const auto of_positive = [](const Expr& spread, const Expr& value) {
    return select(spread > 0, value, std::nan(""));
  };
  // No count is below 0, so all the probability lies from there on.
  const auto of_counts = [&](const Expr& value) {
    return is_upper ? select(count > 0, value, 0) : value;
  };
  switch (density.family) {
    case Family::student:
      return of_positive(a[2], log_student_cdf(a[0], side * (y - a[1]) * (1 / a[2])));
    case Family::cauchy:
      return of_positive(a[1], log(atan2(a[1], side * (a[0] - y)) / std::numbers::pi));
    case Family::poisson:
      return of_counts(log_gamma_share(count, a[0], !is_upper));
    case Family::binomial:
      return is_upper
                 ? of_counts(log_beta_share(count, a[0] - count + 1, a[1], 1 - a[1]))
                 : select(count > a[0], 0, log_beta_share(a[0] - count + 1, count, 1 - a[1], a[1]));
    case Family::negbinomial: {
      const Expr p = a[1] / (a[0] + a[1]), rest = a[0] / (a[0] + a[1]);
      return of_counts(is_upper ? log_beta_share(count, a[1], rest, p)
                                : log_beta_share(a[1], count, p, rest));
    }
    case Family::rician:
      return log_rician_tail(density, is_upper);
    case Family::gamma:
      return log_gamma_share(a[0], a[1] * y, is_upper);
    case Family::exponential:
      return of_positive(a[0], is_upper ? -a[0] * y : log(-expm1(-a[0] * y)));
    default:
      return of_positive(a[1],
                         special::log_ndtr(side * (density.sides().second - a[0]) * (1 / a[1])));
  }
}

}  // namespace superlin::detail
