#include "inference/errors.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "inference/roots.hpp"

namespace superlin::detail {

namespace {

/// At the end of a slide, a parameter that runs away has an error of far more than this many times
/// its size.
constexpr double kRunawayError = 10;

/// Marks the parameters that run away: in a fit that ended at an asymptote, at least one, and in
/// any fit the logarithms, whose bounds may have ended their slide.
void mark_runaways(const double* x, std::span<const int> signs, bool is_singular,
                   std::span<const double> inverse, double variance, std::span<Role> roles) {
  const std::size_t n = roles.size();
  std::vector<double> errors(n);
  for (std::size_t i = 0; i < n; ++i) {
    const bool is_logarithm = !signs.empty() && signs[i] != 0;
    if (roles[i] == Role::free && (is_logarithm || (is_singular && x[i] != 0)))
      errors[i] = std::sqrt(inverse[i * n + i] * variance) / (is_logarithm ? 1 : std::abs(x[i]));
  }
  const double least = !is_singular || std::ranges::count(roles, Role::undetermined) > 0
                           ? kRunawayError
                           : std::min(kRunawayError, std::ranges::max(errors));
  for (std::size_t i = 0; i < n; ++i) {
    if (errors[i] > 0 && errors[i] >= least) roles[i] = Role::undetermined;
  }
}

}  // namespace

core::FitColumns columns_of(FitResult& result) {
  return {reinterpret_cast<unsigned char*>(result.status.data()),
          result.kink.data(),
          result.parameters.data(),
          result.standard_errors.data(),
          result.rss.data(),
          result.covariance.empty() ? nullptr : result.covariance.data(),
          result.dof.data(),
          result.iterations.data()};
}

void ErrorStore::store(std::size_t k, std::span<const double> root, const Role* roles,
                       double variance, bool keeps_root) {
  thread_local std::vector<double> inverse;
  thread_local std::vector<Role> marked;
  inverse.resize(n_ * n_), marked.assign(roles, roles + n_);
  for (std::size_t i = 0; i < n_; ++i) {
    for (std::size_t j = 0; j <= i; ++j)
      inverse[i * n_ + j] =
          std::inner_product(&root[i * n_], &root[i * n_] + n_, &root[j * n_], 0.0);
  }
  if (const bool is_singular = result_.status[k] == Status::singular;
      is_singular || !signs_.empty())
    mark_runaways(columns_.parameters + k * n_, signs_, is_singular, inverse, variance, marked);
  if (std::ranges::count(marked, Role::free) < std::ssize(marked))
    core::mark_roles(static_cast<int>(n_), marked.data(), inverse.data());
  columns_.store_errors(k, static_cast<int>(n_), variance, marked.data(), inverse.data());
  if (result_.covariance.empty()) return;
  const std::scoped_lock lock(mutex_);
  std::vector<double>& roots = result_.covariance_root;
  if (keeps_root) roots.resize(result_.covariance.size(), std::nan(""));
  for (std::size_t at = 0; at < n_ * n_ && !roots.empty(); ++at)
    roots[k * n_ * n_ + at] = keeps_root ? root[at] * std::sqrt(variance) : std::nan("");
}

void ErrorStore::store_failure(std::size_t k, Status status) {
  if (status != Status::infeasible)
    return columns_.store_failure(k, static_cast<int>(n_), static_cast<core::Status>(status));
  result_.status[k] = status;
  std::fill_n(&result_.standard_errors[k * n_], n_, std::nan(""));
  if (!result_.covariance.empty())
    std::fill_n(&result_.covariance[k * n_ * n_], n_ * n_, std::nan(""));
}

void scale_errors(FitResult& result, std::size_t k, double factor) {
  const auto scale = [&](std::vector<double>& all, double by) {
    const std::size_t width = all.size() / result.status.size();
    for (double& entry : std::span(all).subspan(k * width, width))
      entry = entry == 0 ? 0 : entry * by;
  };
  scale(result.standard_errors, std::sqrt(factor));
  scale(result.covariance, factor);
  scale(result.covariance_root, std::sqrt(factor));
}

void measure_errors(const FitRange& range, std::span<const std::size_t> fits, FitResult& result) {
  for_each_roots(range, fits, result, [](Roots& roots) { roots.store(); });
}

// By Gram and Schmidt, since the covariance itself would lose a ridge as narrow as Unix time's.
std::vector<double> triangular_root(std::span<const double> root, std::size_t n,
                                    std::span<const std::size_t> order) {
  // A row that the earlier ones explain to this share of its length adds no column.
  constexpr double kLeastRest = 1e-14;
  std::vector<double> found(n * n), units(n * n);
  for (std::size_t j = 0; j < order.size(); ++j) {
    double *rest = &units[j * n], *row = &found[order[j] * n];
    std::copy_n(&root[order[j] * n], n, rest);
    const auto along = [&](const double* unit) {
      return std::inner_product(rest, rest + n, unit, 0.0);
    };
    const double whole = std::sqrt(along(rest));
    for (std::size_t k = 0; k < j; ++k) {
      row[k] = along(&units[k * n]);
      for (std::size_t i = 0; i < n; ++i) rest[i] -= row[k] * units[k * n + i];
    }
    const double length = std::sqrt(along(rest));
    row[j] = length > kLeastRest * whole ? length : 0;
    for (std::size_t i = 0; i < n; ++i) rest[i] = row[j] > 0 ? rest[i] / length : 0;
  }
  return found;
}

void Propagator::load(std::size_t fit) {
  // A parameter that the others explain to this share of its variance adds no column.
  constexpr double kLeastRest = 1e-15;
  const std::size_t size = n_ * n_;
  if (!result_.covariance_root.empty() && !std::isnan(result_.covariance_root[fit * size])) {
    std::copy_n(&result_.covariance_root[fit * size], size, root_.begin());
    return;
  }
  const double* covariance = &result_.covariance[fit * size];
  std::ranges::fill(root_, 0);
  for (std::size_t i = 0; i < n_; ++i) {
    for (std::size_t j = 0; j <= i && covariance[i * n_ + i] > 0; ++j) {
      const double rest =
          covariance[i * n_ + j] -
          std::inner_product(&root_[i * n_], &root_[i * n_ + j], &root_[j * n_], 0.0);
      if (j < i && root_[j * n_ + j] > 0) root_[i * n_ + j] = rest / root_[j * n_ + j];
      if (j == i && rest > kLeastRest * covariance[i * n_ + i]) root_[i * n_ + i] = std::sqrt(rest);
    }
  }
}

double Propagator::error_of(std::size_t fit, core::Strided<double> slopes,
                            std::span<const std::size_t> by) {
  root_of(fit);
  double squares = 0;
  for (std::size_t j = 0; j < n_; ++j) {
    double sum = 0;
    for (std::size_t s = 0; s < by.size(); ++s) {
      const double variance = result_.covariance[(fit * n_ + by[s]) * n_ + by[s]];
      if (slopes[s] == 0 || variance == 0) continue;
      sum += slopes[s] * (std::isnan(variance) ? variance : root_[by[s] * n_ + j]);
    }
    squares += sum * sum;
  }
  return std::sqrt(squares);
}

}  // namespace superlin::detail
