#include "fit/stage.hpp"

#include <algorithm>

namespace superlin::detail {

void finish_errors(const Stage& stage, std::size_t k, double cost, std::int64_t dof,
                   FitResult& result) {
  const std::size_t n = stage.n();
  const double missing = std::nan("");
  Status& status = result.status[k];
  double* covariance = &result.covariance[k * n * n];
  if (status == Status::non_finite || status == Status::too_few_points ||
      status == Status::cancelled) {
    std::fill_n(&result.parameters[k * n], n, missing);
    result.rss[k] = missing;
  }
  if (std::isnan(result.rss[k]) || status == Status::infeasible)
    std::fill_n(covariance, n * n, missing);
  for (std::size_t i = 0; i < n; ++i) {
    if (status == Status::converged && std::isnan(covariance[i * n + i])) status = Status::singular;
  }
  const double variance = stage.batch.wanted.absolute_sigma ? 1
                          : dof > 0                         ? cost / static_cast<double>(dof)
                                                            : missing;
  for (double& entry : std::span(covariance, n * n)) entry = entry == 0 ? 0 : entry * variance;
  for (std::size_t i = 0; i < n; ++i)
    result.standard_errors[k * n + i] = std::sqrt(covariance[i * n + i]);
}

}  // namespace superlin::detail
