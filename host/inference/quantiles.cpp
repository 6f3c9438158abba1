#include "inference/quantiles.hpp"

#include <boost/math/distributions/normal.hpp>
#include <boost/math/distributions/students_t.hpp>

namespace superlin::detail {

double Quantiles::of(const FitResult& result, std::size_t k) {
  const std::int64_t dof = options_.absolute_sigma || options_.loss == Loss::poisson ? INT64_MAX
                           : result.global ? result.global->dof
                                           : result.dof[k];
  if (dof <= 0) return std::nan("");
  const auto [found, is_new] = known_.try_emplace(dof);
  if (!is_new) return found->second;
  const double tail = (1 - options_.confidence) / 2;
  return found->second = dof == INT64_MAX
                             ? -quantile(boost::math::normal(), tail)
                             : -quantile(boost::math::students_t(static_cast<double>(dof)), tail);
}

}  // namespace superlin::detail
