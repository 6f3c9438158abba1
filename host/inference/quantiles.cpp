#include "inference/quantiles.hpp"

#include <boost/math/distributions/binomial.hpp>
#include <boost/math/distributions/gamma.hpp>
#include <boost/math/distributions/negative_binomial.hpp>
#include <boost/math/distributions/non_central_chi_squared.hpp>
#include <boost/math/distributions/normal.hpp>
#include <boost/math/distributions/students_t.hpp>
#include <numbers>

namespace superlin::detail {
namespace {

namespace policies = boost::math::policies;
/// In double, with NaN for an impossible argument, and the least count that has the share.
using Plain = policies::policy<policies::promote_double<false>,
                               policies::domain_error<policies::ignore_error>,
                               policies::overflow_error<policies::ignore_error>,
                               policies::evaluation_error<policies::ignore_error>,
                               policies::rounding_error<policies::ignore_error>,
                               policies::discrete_quantile<policies::integer_round_up>>;

double normal_quantile(double share) {
  return quantile(boost::math::normal_distribution<double, Plain>(), share);
}
double student_quantile(double dof, double share) {
  return quantile(boost::math::students_t_distribution<double, Plain>(dof), share);
}

/// An image's bands need millions of these, which a search would be too slow for. Past a small mean
/// it is Cornish and Fisher's expansion.
double poisson_quantile(double mean, double share) {
  constexpr double kLargeMean = 100;
  if (!(mean >= 0)) return std::nan("");
  if (mean > kLargeMean) {
    const double z = normal_quantile(share), sd = std::sqrt(mean);
    return std::ceil(mean + z * sd + (z * z - 1) / 6 - z * (z * z + 2) / (72 * sd) - 0.5);
  }
  double count = 0, mass = std::exp(-mean);
  for (share -= mass; share > 0 && mass > 0; share -= mass) mass *= mean / ++count;
  return count;
}

}  // namespace

double Quantiles::of(const FitResult& result, std::size_t k) {
  const std::int64_t dof = options_.absolute_sigma || options_.loss == Loss::poisson ? INT64_MAX
                           : result.global ? result.global->dof
                                           : result.dof[k];
  if (dof <= 0) return std::nan("");
  const auto [found, is_new] = known_.try_emplace(dof);
  if (!is_new) return found->second;
  const double tail = (1 - options_.confidence) / 2;
  return found->second = -(dof == INT64_MAX ? normal_quantile(tail)
                                            : student_quantile(static_cast<double>(dof), tail));
}

double chi_square_tail(double x, double dof) {
  return x == HUGE_VAL ? 0 : boost::math::gamma_q(dof / 2, x / 2, Plain());
}

double f_tail(double x, double numerator_dof, double denominator_dof) {
  return boost::math::ibeta(denominator_dof / 2, numerator_dof / 2,
                            denominator_dof / (denominator_dof + numerator_dof * x), Plain());
}

double family_quantile(Family family, const Arguments& a, double share) {
  // Past these, a negative binomial is Poisson's, and a Rician is normal.
  constexpr double kLargeSize = 1e6, kLargeSignal = 30;
  namespace math = boost::math;
  if (std::isnan(a[0] + a[1] + a[2])) return std::nan("");
  switch (family) {
    case Family::normal:
      return a[0] + a[1] * normal_quantile(share);
    case Family::lognormal:
      return std::exp(a[0] + a[1] * normal_quantile(share));
    case Family::student:
      return a[1] + a[2] * student_quantile(a[0], share);
    case Family::cauchy:
      return a[0] + a[1] * std::tan(std::numbers::pi * (share - 0.5));
    case Family::poisson:
      return poisson_quantile(a[0], share);
    case Family::binomial:
      if (a[1] == 0 || a[1] == 1) return a[0] * a[1];
      return quantile(math::binomial_distribution<double, Plain>(a[0], a[1]), share);
    case Family::negbinomial:
      if (a[1] > kLargeSize * a[0]) return poisson_quantile(a[0], share);
      return quantile(
          math::negative_binomial_distribution<double, Plain>(a[1], a[1] / (a[0] + a[1])), share);
    case Family::rician:
      if (std::abs(a[0]) > kLargeSignal * a[1])
        return std::hypot(a[0], a[1]) + a[1] * normal_quantile(share);
      return a[1] * std::sqrt(quantile(math::non_central_chi_squared_distribution<double, Plain>(
                                           2, std::pow(a[0] / a[1], 2)),
                                       share));
    case Family::gamma:
      return quantile(math::gamma_distribution<double, Plain>(a[0], 1 / a[1]), share);
    case Family::exponential:
      return -std::log1p(-share) / a[0];
    default:
      return std::nan("");
  }
}

double family_spread(Family family, const Arguments& a) {
  switch (family) {
    case Family::student:
      return a[2];
    case Family::poisson:
      return std::sqrt(a[0]);
    case Family::binomial:
      return std::sqrt(a[0] * a[1] * (1 - a[1]));
    case Family::negbinomial:
      return std::sqrt(a[0] * (1 + a[0] / a[1]));
    case Family::gamma:
      return std::sqrt(a[0]) / a[1];
    case Family::exponential:
      return 1 / a[0];
    case Family::logpdf:
      return std::nan("");
    default:
      return a[1];
  }
}

}  // namespace superlin::detail
