#include "inference/draws/posterior.hpp"

#include <boost/random/normal_distribution.hpp>
#include <cmath>
#include <numeric>

#include "inference/draws/sample.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kChains = core::kChains;
constexpr int kMostScatters = 40;
/// Chains begin this many standard errors apart, so that R-hat can tell if they have not met.
constexpr double kScatterWidth = 1.5;

/// Folds a point that lies beyond a bound back inside, and gives its coordinates.
void to_coordinates(const ChainStart& start, double* x, double* u) {
  for (const int i : start.free) {
    const double low = start.lower[i], high = start.upper[i];
    if (std::isfinite(high - low) && !(x[i] >= low && x[i] <= high))
      x[i] = low + std::abs(std::remainder(x[i] - low, 2 * (high - low)));
    x[i] = x[i] < low ? 2 * low - x[i] : x[i] > high ? 2 * high - x[i] : x[i];
    *u++ = !std::isfinite(low) && !std::isfinite(high)
               ? x[i]
               : (std::isfinite(low) ? std::log(x[i] - low) : 0) -
                     (std::isfinite(high) ? std::log(high - x[i]) : 0);
  }
}

bool scatter(ChainStart& start, Target& target, std::span<const double> mode,
             std::span<const double> root) {
  const core::Posterior posterior = start.on_host().order.posterior;
  const std::size_t n = mode.size(), size = start.free.size();
  start.state.assign((core::kChainCells + n + size) * kChains, 0);
  const auto cells = [&](std::size_t cell) { return &start.state[cell * kChains]; };
  std::fill_n(cells(core::kDensityCell), kChains, -HUGE_VAL);
  const auto have_begun = [&] {
    return std::count(cells(core::kDensityCell), cells(core::kDensityCell + 1), -HUGE_VAL) == 0;
  };
  FitStream random(start.sampler.order.stream, 0);
  boost::random::normal_distribution<double> normal;
  std::vector<double> normals(n), x(kChains * n), u(kChains * size), jacobians(kChains),
      densities(kChains);
  for (int round = 0; round < kMostScatters; ++round) {
    if (have_begun() && start.archive.size() >= (kChains + 4 * size) * size) return true;
    for (std::size_t chain = 0; chain < kChains; ++chain) {
      for (double& z : normals) z = kScatterWidth * normal(random) / (1 + round * round / 50.0);
      double* own = &x[chain * n];
      std::ranges::copy(mode, own);
      for (const int i : start.free)
        own[i] = std::inner_product(normals.begin(), normals.end(), &root[i * n], mode[i]);
      to_coordinates(start, own, &u[chain * size]);
      jacobians[chain] = posterior.to_parameters<core::ScalarMath>(&u[chain * size], own);
    }
    target.log_densities(posterior, x, densities);
    for (std::size_t chain = 0; chain < kChains; ++chain) {
      if (!std::isfinite(densities[chain] + jacobians[chain])) continue;
      cells(core::kDensityCell)[chain] = densities[chain] + jacobians[chain];
      for (std::size_t i = 0; i < n + size; ++i)
        cells(core::kChainCells + i)[chain] = i < n ? x[chain * n + i] : u[chain * size + i - n];
      std::copy_n(&u[chain * size], size, std::back_inserter(start.archive));
    }
  }
  return have_begun();
}

bool has_no_end(ChainStart& start, Target& target, std::span<const double> mode,
                std::span<const double> root) {
  const std::size_t n = mode.size();
  std::vector<double> points(mode.begin(), mode.end());
  for (const double far : {-kFarAway, kFarAway}) {
    for (const std::size_t j : start.free) {
      const double error =
          std::sqrt(std::inner_product(&root[j * n], &root[j * n] + n, &root[j * n], 0.0));
      for (std::size_t i = 0; i < n; ++i) points.push_back(mode[i] + (i == j ? far * error : 0));
      for (std::size_t i = 0; i < n; ++i)
        points.push_back(mode[i] +
                         far / error *
                             std::inner_product(&root[i * n], &root[i * n] + n, &root[j * n], 0.0));
    }
  }
  std::vector<double> densities(points.size() / n);
  target.log_densities(start.on_host().order.posterior, points, densities);
  return std::isfinite(densities[0]) && *std::max_element(densities.begin() + 1, densities.end()) >
                                            densities[0] + std::log(kFarShare / kFarAway);
}

}  // namespace

double wanted_draws(const FitRange& range) {
  constexpr double kLeastEss = 400;
  return std::max(static_cast<double>(range.options.draws), kLeastEss);
}

std::optional<ChainStart> start_chains(const FitRange& range, Target& target, std::size_t fit,
                                       std::span<const double> mode, std::span<const double> root) {
  const int n = range.batch.spec.n;
  ChainStart start;
  start.fit = fit;
  start.lower.assign(range.batch.lower[fit], range.batch.lower[fit] + n);
  start.upper.assign(range.batch.upper[fit], range.batch.upper[fit] + n);
  for (int i = 0; i < n; ++i) {
    if (start.lower[i] < start.upper[i]) start.free.push_back(i);
  }
  const std::size_t size = start.free.size();
  const auto points = static_cast<double>(target.load(fit));
  core::Sampler& sampler = start.sampler;
  sampler.wanted = wanted_draws(range), sampler.confidence = range.options.confidence;
  sampler.order.posterior = {n,
                             static_cast<int>(size),
                             nullptr,
                             nullptr,
                             nullptr,
                             has_absolute_errors(range.options) ? 0 : points,
                             range.batch.function->has_hidden_spread};
  sampler.order.stream =
      FitStream(range.batch.starts.sampling.seed, range.runner.first_fit() + fit)();
  if (size == 0 || !scatter(start, target, mode, root)) return std::nullopt;
  sampler.order.archived = static_cast<int>(start.archive.size() / size);
  start.proposal.resize(core::Sampler::proposal_cells(size));
  std::vector<double> columns(start.archive.size());
  const auto point = [&](int k, int i) { return start.archive[k * size + i]; };
  if (!start.on_host().fit_proposal<core::Alone>(sampler.order.archived, point, columns.data()))
    return std::nullopt;
  sampler.is_endless = has_no_end(start, target, mode, root);
  return start;
}

}  // namespace superlin::detail
