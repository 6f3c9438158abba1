#include "inference/draws/posterior.hpp"

#include <boost/random/normal_distribution.hpp>
#include <cmath>
#include <numeric>

namespace superlin::detail {
namespace {

constexpr std::size_t kChains = core::kChains;
constexpr int kMostScatters = 40;
/// The proposal's width over the posterior's.
constexpr double kProposalWidth = 0.95;
/// Chains begin this many standard errors apart, so that R-hat can tell if they have not met.
constexpr double kScatterWidth = 1.5;
constexpr double kDifferenceRate = 0.25;
/// Where fewer independent draws are taken, the other moves get most of the turns.
constexpr double kGoodIndependentRate = 0.2;
constexpr std::size_t kFirstWarmUp = 12, kWarmUpsAtFirst = 3, kMostArchived = 8192;
constexpr std::size_t kMostGrowth = 3;

}  // namespace

double wanted_draws(const FitRange& range) {
  constexpr double kLeastEss = 400;
  return std::max(static_cast<double>(range.options.draws), kLeastEss);
}

std::size_t first_rows(double wanted) {
  return static_cast<std::size_t>(std::max(wanted, 1000.0) * 3 / kChains) + 1;
}

std::size_t PosteriorSampler::most_kept(const FitRange& range) {
  return kMostGrowth * first_rows(wanted_draws(range)) * kChains * range.n();
}

PosteriorSampler::PosteriorSampler(const FitRange& range, Target& target, std::size_t fit,
                                   std::span<const double> mode, std::span<const double> root)
    : n_(range.n()),
      wanted_(wanted_draws(range)),
      sample_{.width = n_, .chains = kChains},
      rows_(first_rows(wanted_)) {
  run_.fit = fit;
  run_.lower.assign(range.batch.lower[fit], range.batch.lower[fit] + n_);
  run_.upper.assign(range.batch.upper[fit], range.batch.upper[fit] + n_);
  for (int i = 0; i < range.batch.spec.n; ++i) {
    if (run_.lower[i] < run_.upper[i]) run_.free.push_back(i);
  }
  size_ = run_.free.size();
  const auto points = static_cast<double>(target.load(fit));
  core::ChainOrder& order = run_.order;
  order.posterior = {range.batch.spec.n,
                     static_cast<int>(size_),
                     nullptr,
                     nullptr,
                     nullptr,
                     has_absolute_errors(range.options) ? 0 : points,
                     range.batch.function->has_hidden_spread};
  order.stream = FitStream(range.batch.starts.sampling.seed, range.runner.first_fit() + fit)();
  if (size_ == 0 || !scatter(target, mode, root) || !fit_proposal(run_.archive)) return;
  order.difference_scale = 1.7 / std::sqrt(static_cast<double>(size_));
  is_endless_ = has_no_end(target, mode, root);
  is_complete_ = false;
  warm_ups_ = kWarmUpsAtFirst;
  warm_steps_ = kFirstWarmUp + size_ * size_ / 4;
  plan_next();
}

void PosteriorSampler::to_coordinates(double* x, double* u) const {
  for (const int i : run_.free) {
    const double low = run_.lower[i], high = run_.upper[i];
    if (std::isfinite(high - low) && !(x[i] >= low && x[i] <= high))
      x[i] = low + std::abs(std::remainder(x[i] - low, 2 * (high - low)));
    x[i] = x[i] < low ? 2 * low - x[i] : x[i] > high ? 2 * high - x[i] : x[i];
    *u++ = !std::isfinite(low) && !std::isfinite(high)
               ? x[i]
               : (std::isfinite(low) ? std::log(x[i] - low) : 0) -
                     (std::isfinite(high) ? std::log(high - x[i]) : 0);
  }
}

bool PosteriorSampler::scatter(Target& target, std::span<const double> mode,
                               std::span<const double> root) {
  const core::Posterior posterior = run_.on_host().posterior;
  run_.state.assign((core::kChainCells + n_ + size_) * kChains, -HUGE_VAL);
  const auto have_begun = [&] {
    return std::count(cells(core::kDensityCell), cells(core::kDensityCell + 1), -HUGE_VAL) == 0;
  };
  FitStream random(run_.order.stream, 0);
  boost::random::normal_distribution<double> normal;
  std::vector<double> normals(n_), x(kChains * n_), u(kChains * size_), jacobians(kChains),
      densities(kChains);
  for (int round = 0; round < kMostScatters; ++round) {
    if (have_begun() && run_.archive.size() >= (kChains + 4 * size_) * size_) return true;
    for (std::size_t chain = 0; chain < kChains; ++chain) {
      for (double& z : normals) z = kScatterWidth * normal(random) / (1 + round * round / 50.0);
      double* own = &x[chain * n_];
      std::ranges::copy(mode, own);
      for (const int i : run_.free)
        own[i] = std::inner_product(normals.begin(), normals.end(), &root[i * n_], mode[i]);
      to_coordinates(own, &u[chain * size_]);
      jacobians[chain] = posterior.to_parameters<core::ScalarMath>(&u[chain * size_], own);
    }
    target.log_densities(posterior, x, densities);
    for (std::size_t chain = 0; chain < kChains; ++chain) {
      if (!std::isfinite(densities[chain] + jacobians[chain])) continue;
      cells(core::kDensityCell)[chain] = densities[chain] + jacobians[chain];
      for (std::size_t i = 0; i < n_ + size_; ++i)
        cells(core::kChainCells + i)[chain] =
            i < n_ ? x[chain * n_ + i] : u[chain * size_ + i - n_];
      std::copy_n(&u[chain * size_], size_, std::back_inserter(run_.archive));
    }
  }
  return have_begun();
}

bool PosteriorSampler::has_no_end(Target& target, std::span<const double> mode,
                                  std::span<const double> root) {
  std::vector<double> points(mode.begin(), mode.end());
  for (const double far : {-kFarAway, kFarAway}) {
    for (const std::size_t j : run_.free) {
      const double error =
          std::sqrt(std::inner_product(&root[j * n_], &root[j * n_] + n_, &root[j * n_], 0.0));
      for (std::size_t i = 0; i < n_; ++i) points.push_back(mode[i] + (i == j ? far * error : 0));
      for (std::size_t i = 0; i < n_; ++i)
        points.push_back(mode[i] + far / error *
                                       std::inner_product(&root[i * n_], &root[i * n_] + n_,
                                                          &root[j * n_], 0.0));
    }
  }
  std::vector<double> densities(points.size() / n_);
  target.log_densities(run_.on_host().posterior, points, densities);
  return std::isfinite(densities[0]) && *std::max_element(densities.begin() + 1, densities.end()) >
                                            densities[0] + std::log(kFarShare / kFarAway);
}

// By Gram and Schmidt, since the points' products would lose a ridge as narrow as Unix time's.
bool PosteriorSampler::fit_proposal(const std::vector<double>& points) {
  const std::size_t count = points.size() / size_;
  std::vector<double> mean(size_), factor(size_ * size_), columns(points.size());
  for (std::size_t i = 0; i < size_; ++i) {
    const std::span own(&columns[i * count], count);
    for (std::size_t k = 0; k < count; ++k) own[k] = points[k * size_ + i] - points[i];
    const double shift = std::reduce(own.begin(), own.end()) / static_cast<double>(count);
    mean[i] = points[i] + shift;
    for (double& value : own) value -= shift;
    const auto mean_product = [&](const double* other) {
      return std::transform_reduce(own.begin(), own.end(), other, 0.0) / static_cast<double>(count);
    };
    for (std::size_t j = 0; j < i; ++j) {
      const double *unit = &columns[j * count], along = mean_product(unit);
      for (std::size_t k = 0; k < count; ++k) own[k] -= along * unit[k];
      factor[i * size_ + j] = kProposalWidth * along;
    }
    const double length = std::sqrt(mean_product(own.data())), inverse = 1 / length;
    if (!std::isnormal(length)) return false;
    for (double& value : own) value *= inverse;
    factor[i * size_ + i] = kProposalWidth * length;
  }
  run_.mean = std::move(mean);
  run_.factor = std::move(factor);
  return true;
}

void PosteriorSampler::plan(std::size_t steps, std::size_t keep_from, std::size_t keep_every,
                            bool is_warm_up) {
  core::ChainOrder& order = run_.order;
  order.first_step += order.steps;
  order.steps = static_cast<int>(steps);
  order.keep_from = static_cast<int>(keep_from);
  order.keep_every = static_cast<int>(keep_every);
  order.keeps_coordinates = is_warm_up;
  order.archived = static_cast<int>(run_.archive.size() / size_);
  std::fill(cells(core::kIndependentCell), cells(core::kChainCells), 0);
  run_.kept.resize(((steps - keep_from - 1) / keep_every + 1) * kChains *
                   (is_warm_up ? size_ : n_));
  run_.is_done = false;
}

void PosteriorSampler::plan_next() {
  if (warm_ups_ > 0)
    return plan(warm_steps_, warm_steps_ / 4, warm_steps_ * kChains / kMostArchived + 1, true);
  plan((rows_ - sample_.size() / kChains) * thinning_, thinning_ - 1, thinning_, false);
}

void PosteriorSampler::append_kept(std::size_t width, std::vector<double>& rows) const {
  rows.resize(rows.size() + run_.kept.size());
  double* to = rows.data() + rows.size() - run_.kept.size();
  for (std::size_t at = 0; at < run_.kept.size(); at += width * kChains) {
    for (std::size_t i = 0; i < width; ++i) {
      for (std::size_t chain = 0; chain < kChains; ++chain)
        to[at + chain * width + i] = run_.kept[at + i * kChains + chain];
    }
  }
}

void PosteriorSampler::learn_from_warm_up() {
  core::ChainOrder& order = run_.order;
  const auto rate = [&, favoured = order.favours_independent](core::Move move, std::size_t cell) {
    double tried = 0;
    for (int k = 0; k < order.steps; ++k)
      tried += core::move_at(order.first_step + k, favoured) == move ? kChains : 0;
    return std::reduce(cells(cell), cells(cell + 1)) / tried;
  };
  order.difference_scale *=
      std::clamp(rate(core::Move::difference, core::kDifferenceCell) / kDifferenceRate, 0.3, 1.5);
  order.favours_independent =
      rate(core::Move::independent, core::kIndependentCell) >= kGoodIndependentRate;
  std::vector<double> visited;
  append_kept(size_, visited);
  if (fit_proposal(visited)) run_.archive = std::move(visited);
  --warm_ups_;
  if (thinning_ == 1) warm_steps_ *= 2;
}

void PosteriorSampler::judge_draws() {
  append_kept(n_, sample_.rows);
  const double done =
      sample_.judge(wanted_, [&](std::size_t i) { return run_.lower[i] < run_.upper[i]; });
  sample_.is_trusted = done >= 1 && !is_endless_;
  const auto most_steps =
      static_cast<std::size_t>((is_endless_ ? 0.02 : 1) * kMostValuesForADraw * wanted_ / kChains);
  is_complete_ =
      done >= 1 || run_.order.first_step + run_.order.steps + rows_ * thinning_ > most_steps;
  rows_ = static_cast<std::size_t>(static_cast<double>(rows_) * std::min(1.15 / done, 8.0));
  if (is_complete_ || rows_ <= kMostGrowth * first_rows(wanted_)) return;
  // The proposal was poor. All so far counts as warm-up, and the next run is longer.
  rows_ = first_rows(wanted_);
  warm_ups_ = 2;
  warm_steps_ = rows_ * thinning_;
  thinning_ *= 3;
  sample_.rows.clear();
}

void PosteriorSampler::advance() {
  run_.order.keeps_coordinates ? learn_from_warm_up() : judge_draws();
  if (!is_complete_) plan_next();
}

}  // namespace superlin::detail
