#include "inference/draws/posterior.hpp"

#include <cmath>
#include <numeric>

#include "core/step/orthogonal.hpp"

namespace superlin::detail {
namespace {

constexpr std::size_t kChains = 16;
constexpr int kMostScatters = 40;
/// The proposal's degrees of freedom, which must be even, and its width over the posterior's.
constexpr double kProposalFreedom = 6, kProposalWidth = 0.95;
/// Chains begin this many standard errors apart, so that R-hat can tell if they have not met.
constexpr double kScatterWidth = 1.5;
constexpr double kDifferenceRate = 0.25, kLongestStretch = 3;
/// Where fewer independent draws are taken, the other moves get most of the turns.
constexpr double kGoodIndependentRate = 0.2;
constexpr std::size_t kFirstWarmUp = 12, kWarmUpsAtFirst = 3, kMostArchived = 8192;
/// The limit on the work: values of the model for each effective draw that is wanted.
constexpr double kMostValuesForADraw = 1000;
constexpr double kMostRhat = 1.02, kTailShare = 0.5, kLeastEss = 400;
/// A posterior has no end if a point so many standard errors away stands for this share of it.
constexpr double kFarAway = 1e3, kFarShare = 0.01;

}  // namespace

PosteriorSampler::PosteriorSampler(const FitRange& range)
    : range_(range),
      n_(range.n()),
      target_(range),
      x_(kChains * n_),
      density_(kChains),
      trial_x_(x_),
      trial_density_(kChains),
      correction_(kChains),
      jacobian_(kChains) {}

bool PosteriorSampler::scatter(std::span<const double> mode, std::span<const double> root) {
  std::ranges::fill(density_, -HUGE_VAL);
  archive_.clear();
  std::vector<double> normals(n_);
  for (int round = 0; round < kMostScatters; ++round) {
    if (std::ranges::count(density_, -HUGE_VAL) == 0 &&
        archive_.size() >= (kChains + 4 * size_) * size_)
      return true;
    for (std::size_t chain = 0; chain < kChains; ++chain) {
      for (double& z : normals) z = kScatterWidth * normal_(random_) / (1 + round * round / 50.0);
      for (std::size_t i = 0; i < n_; ++i)
        trial_x_[chain * n_ + i] =
            std::inner_product(normals.begin(), normals.end(), &root[i * n_], mode[i]);
      target_.to_coordinates({&trial_x_[chain * n_], n_}, &trial_u_[chain * size_]);
      jacobian_[chain] = target_.to_parameters(&trial_u_[chain * size_], &trial_x_[chain * n_]);
    }
    target_.log_densities(trial_x_, trial_density_);
    for (std::size_t chain = 0; chain < kChains; ++chain) {
      if (!std::isfinite(trial_density_[chain] + jacobian_[chain])) continue;
      density_[chain] = trial_density_[chain] + jacobian_[chain];
      std::copy_n(&trial_u_[chain * size_], size_, &u_[chain * size_]);
      std::copy_n(&trial_x_[chain * n_], n_, &x_[chain * n_]);
      std::copy_n(&u_[chain * size_], size_, std::back_inserter(archive_));
    }
  }
  return std::ranges::count(density_, -HUGE_VAL) == 0;
}

bool PosteriorSampler::has_no_end(std::span<const double> mode, std::span<const double> root) {
  std::vector<double> points(mode.begin(), mode.end());
  for (const double far : {-kFarAway, kFarAway}) {
    for (const std::size_t j : target_.free()) {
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
  target_.log_densities(points, densities);
  return std::isfinite(densities[0]) && *std::max_element(densities.begin() + 1, densities.end()) >
                                            densities[0] + std::log(kFarShare / kFarAway);
}

bool PosteriorSampler::fit_proposal() {
  const auto count = static_cast<double>(archive_.size()) / static_cast<double>(size_);
  mean_.assign(size_, 0);
  std::vector<double> lower(size_ * size_);
  for (std::size_t at = 0; at < archive_.size(); at += size_) {
    for (std::size_t i = 0; i < size_; ++i) mean_[i] += (archive_[at + i] - archive_[i]) / count;
  }
  for (std::size_t i = 0; i < size_; ++i) mean_[i] += archive_[i];
  // The points are rotated in, since their products would lose a ridge as narrow as Unix time's.
  std::vector<double> triangle(size_ * (size_ + 1) / 2);
  for (std::size_t at = 0; at < archive_.size(); at += size_) {
    for (std::size_t i = 0; i < size_; ++i) work_[i] = archive_[at + i] - mean_[i];
    core::rotate_in<double>(static_cast<int>(size_), 1 / count, work_.data(), triangle.data());
  }
  for (std::size_t j = 0; j < size_; ++j) {
    const double length = kProposalWidth * std::sqrt(triangle[j * (j + 3) / 2]);
    if (!std::isnormal(length)) return false;
    for (std::size_t i = j; i < size_; ++i)
      lower[i * size_ + j] = length * (i == j ? 1 : triangle[i * (i + 1) / 2 + j]);
  }
  factor_ = std::move(lower);
  return true;
}

double PosteriorSampler::proposal_density(const double* u) {
  double squares = 0;
  for (std::size_t i = 0; i < size_; ++i) {
    const double* row = &factor_[i * size_];
    work_[i] = (u[i] - mean_[i] - std::inner_product(row, row + i, work_.begin(), 0.0)) / row[i];
    squares += work_[i] * work_[i];
  }
  return -(kProposalFreedom + static_cast<double>(size_)) / 2 *
         std::log(1 + squares / kProposalFreedom);
}

double PosteriorSampler::propose(Move move, const double* from, double* to) {
  const auto archived = [&] { return &archive_[random_.below(archive_.size() / size_) * size_]; };
  const auto dimensions = static_cast<double>(size_);
  if (move == Move::difference) {
    // Lengths over a decade serve both the wide and the narrow parts of a ridge.
    const double *a = archived(), *b = archived(), share = random_.uniform();
    const double scale = difference_scale_ * (0.2 + 1.8 * share * share);
    for (std::size_t i = 0; i < size_; ++i) to[i] = from[i] + scale * (a[i] - b[i]);
    return 0;
  }
  if (move == Move::stretch) {
    const double* pivot = archived();
    const double logarithm = (2 * random_.uniform() - 1) * std::log(kLongestStretch) /
                             std::sqrt(dimensions),
                 stretch = std::exp(logarithm);
    for (std::size_t i = 0; i < size_; ++i) to[i] = pivot[i] + stretch * (from[i] - pivot[i]);
    return dimensions * logarithm;
  }
  const double back = proposal_density(from);
  const double scale =
      std::sqrt(kProposalFreedom /
                (-2 * std::log(random_.uniform() * random_.uniform() * random_.uniform())));
  double squares = 0;
  for (std::size_t i = 0; i < size_; ++i) {
    work_[i] = scale * normal_(random_);
    squares += work_[i] * work_[i];
    to[i] =
        std::inner_product(work_.data(), work_.data() + i + 1, &factor_[i * size_], 0.0) + mean_[i];
  }
  return back + (kProposalFreedom + dimensions) / 2 * std::log(1 + squares / kProposalFreedom);
}

void PosteriorSampler::step() {
  using enum Move;
  constexpr Move kWhereGood[] = {independent, independent, independent, difference,
                                 independent, independent, independent, stretch};
  constexpr Move kWherePoor[] = {independent, difference, stretch, difference,
                                 independent, difference, stretch, difference};
  const Move move =
      (independent_rate_ >= kGoodIndependentRate ? kWhereGood
                                                 : kWherePoor)[steps_++ % std::size(kWhereGood)];
  for (std::size_t chain = 0; chain < kChains; ++chain) {
    correction_[chain] = propose(move, &u_[chain * size_], &trial_u_[chain * size_]);
    jacobian_[chain] = target_.to_parameters(&trial_u_[chain * size_], &trial_x_[chain * n_]);
  }
  target_.log_densities(trial_x_, trial_density_);
  tried_[static_cast<int>(move)] += kChains;
  for (std::size_t chain = 0; chain < kChains; ++chain) {
    const double density = trial_density_[chain] + jacobian_[chain],
                 gain = density - density_[chain] + correction_[chain];
    if (!(gain >= 0 || random_.uniform() < std::exp(gain))) continue;
    ++taken_[static_cast<int>(move)];
    density_[chain] = density;
    std::copy_n(&trial_u_[chain * size_], size_, &u_[chain * size_]);
    std::copy_n(&trial_x_[chain * n_], n_, &x_[chain * n_]);
  }
}

void PosteriorSampler::warm_up(std::size_t steps) {
  tried_ = taken_ = {};
  std::vector<double> visited;
  const std::size_t stride = steps * kChains / kMostArchived + 1;
  for (std::size_t k = 0; k < steps; ++k) {
    step();
    if (4 * k >= steps && k % stride == 0) visited.insert(visited.end(), u_.begin(), u_.end());
  }
  independent_rate_ = taken_[0] / tried_[0];
  difference_scale_ *= std::clamp(taken_[1] / tried_[1] / kDifferenceRate, 0.3, 1.5);
  archive_.swap(visited);
  if (fit_proposal()) return;
  archive_.swap(visited);
  fit_proposal();
}

/// Of the effective draws that are wanted, in the worst parameter. At most a half while chains
/// disagree.
double PosteriorSampler::least_share_done(const Sample& sample) const {
  const double wanted = std::max(static_cast<double>(range_.options.draws), kLeastEss);
  double least = HUGE_VAL;
  for (const std::size_t i : target_.free()) {
    const Mixing mixing = mixing_of(sample.column(i), kChains);
    least = std::min({least, mixing.ess / wanted, mixing.tail_ess / wanted / kTailShare,
                      mixing.rhat <= kMostRhat ? HUGE_VAL : 0.5});
  }
  return least;
}

Sample PosteriorSampler::draw(std::size_t fit, std::span<const double> mode,
                              std::span<const double> root) {
  Sample sample{.width = n_, .chains = kChains};
  target_.load(fit, mode);
  size_ = target_.free().size();
  random_ = {range_.batch.starts.sampling.seed, range_.waves.first_fit() + fit};
  u_.resize(kChains * size_), trial_u_.resize(kChains * size_), work_.resize(size_);
  steps_ = 0, independent_rate_ = 0,
  difference_scale_ = 1.7 / std::sqrt(static_cast<double>(size_));
  if (size_ == 0 || !scatter(mode, root) || !fit_proposal()) return sample;
  const bool is_endless = has_no_end(mode, root);

  std::size_t warm_steps = kFirstWarmUp + size_ * size_ / 4;
  for (std::size_t round = 0; round < kWarmUpsAtFirst; ++round, warm_steps *= 2)
    warm_up(warm_steps);
  const double wanted = std::max(static_cast<double>(range_.options.draws), kLeastEss);
  const auto most_steps =
      static_cast<std::size_t>((is_endless ? 0.02 : 1) * kMostValuesForADraw * wanted / kChains);
  // Draws are thinned as the run grows, so their memory goes with those that are wanted.
  const auto first_rows = static_cast<std::size_t>(std::max(wanted, 1000.0) * 3 / kChains) + 1;
  for (std::size_t thinning = 1, rows = first_rows;;) {
    while (sample.size() < rows * kChains) {
      for (std::size_t k = 0; k < thinning; ++k) step();
      sample.rows.insert(sample.rows.end(), x_.begin(), x_.end());
    }
    const double done = least_share_done(sample);
    sample.is_trusted = done >= 1 && !is_endless;
    if (done >= 1 || steps_ + rows * thinning > most_steps) return sample;
    rows = static_cast<std::size_t>(static_cast<double>(rows) * std::min(1.15 / done, 8.0));
    if (rows <= 3 * first_rows) continue;
    // The proposal was poor. All so far counts as warm-up, and the next run is longer.
    warm_up(first_rows * thinning);
    warm_up(first_rows * thinning);
    thinning *= 3;
    rows = first_rows;
    sample.rows.clear();
  }
}

}  // namespace superlin::detail
