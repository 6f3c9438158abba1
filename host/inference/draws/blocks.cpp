#include "inference/draws/blocks.hpp"

#include <boost/random/gamma_distribution.hpp>
#include <boost/random/normal_distribution.hpp>
#include <cmath>
#include <numeric>

#include "base/machine.hpp"
#include "inference/draws/posterior.hpp"
#include "inference/errors.hpp"

namespace superlin::detail {
namespace {

/// An independent proposal is a Student's t of so many degrees of freedom about a mode.
constexpr double kProposalDof = 6;
/// A random walk's length is tuned to this rate of acceptance in the first sweeps.
constexpr double kWalkRate = 0.3;
constexpr std::size_t kWarmUpSweeps = 90;
/// Within so many standard errors of a bound, a fit's own parameter does not follow the shared
/// ones. One of many fits would cross its bound at every step.
constexpr double kNearBound = 3;

/// A place is a chain's row for one fit: chain * fits + the fit's number among them.
class BlockSampler {
 public:
  BlockSampler(const FitRange& range, std::span<const std::size_t> fits,
               std::vector<std::vector<Mode>> modes)
      : range_(range),
        fits_(fits),
        modes_(std::move(modes)),
        n_(range.n()),
        places_(core::kChains * fits.size()),
        random_(range.batch.starts.sampling.seed, range.runner.first_fit() + range.first + fits[0]),
        walks_(fits.size() + 1, 1),
        z_(n_) {
    for (const std::size_t i : shared_parameters(*range.batch.function, range.options))
      shared_ += std::ranges::count(modes_[0][0].order, i);
    for (std::size_t at = 0; at < fits.size(); ++at) align(at);
    for (std::size_t place = 0; place < places_; ++place)
      std::ranges::copy(mode_of(place).x, std::back_inserter(x_));
    // The estimates meet their constraints only to a tolerance.
    costs_ = costs_at(x_, false);
    least_cost_ = total(costs_, 0);
    if (!has_absolute_errors(range.options)) {
      for (const std::size_t points : points_) unscaled_points_ += static_cast<double>(points);
    }
    precisions_.fill(1);
  }

  std::vector<Sample> run() {
    const std::vector<char> is_endless = find_endless();
    for (std::size_t sweep = 0; sweep < kWarmUpSweeps; ++sweep) take_sweep(sweep, true);
    const double wanted = wanted_draws(range_);
    const std::size_t rows = core::first_rows(wanted);
    require_memory(static_cast<double>(rows * places_ * n_) * 3 * sizeof(double), "the draws");
    for (double thinning = 2;;) {
      std::vector<Sample> samples(fits_.size(), {.width = n_, .chains = core::kChains});
      for (std::size_t sweep = 1; samples[0].size() < rows * core::kChains; ++sweep) {
        if (!range_.runner.go_on()) return std::vector<Sample>(fits_.size(), {.width = n_});
        take_sweep(sweep, false);
        for (std::size_t place = 0;
             place < places_ && sweep % static_cast<std::size_t>(thinning) == 0; ++place)
          std::copy_n(&x_[place * n_], n_, std::back_inserter(samples[place % fits_.size()].rows));
      }
      double done = 1;
      for (std::size_t at = 0; at < fits_.size(); ++at) {
        const double own = samples[at].judge(wanted, range_.options.confidence, [&](std::size_t i) {
          return std::ranges::count(mode_of(at).order, i) > 0;
        });
        samples[at].is_trusted = own >= 1 && is_endless[at] == 0;
        if (is_endless[at] == 0) done = std::min(done, own);
      }
      thinning = std::ceil(thinning * std::clamp(1.5 / done, 2.0, 6.0));
      if (done >= 1 || 2 * thinning * static_cast<double>(rows * core::kChains) >
                           core::kMostValuesForADraw * wanted)
        return samples;
    }
  }

 private:
  [[nodiscard]] const Mode& mode_of(std::size_t place) const {
    return modes_[place % fits_.size()][0];
  }
  [[nodiscard]] double total(const std::vector<double>& costs, std::size_t chain) const {
    const auto first = costs.begin() + static_cast<long>(chain * fits_.size());
    return std::accumulate(first, first + std::ssize(fits_), 0.0);
  }

  /// The shared parameters must keep one value for all fits, to the last bit.
  void align(std::size_t at) {
    Mode& mode = modes_[at][0];
    const std::size_t fit = range_.first + fits_[at];
    for (std::size_t j = 0; j < mode.order.size(); ++j) {
      const std::size_t i = mode.order[j];
      double* row = &mode.root[i * n_];
      const double room =
          std::min(mode.x[i] - range_.batch.lower[fit][i], range_.batch.upper[fit][i] - mode.x[i]);
      if (j < shared_ && at > 0) std::copy_n(&modes_[0][0].root[i * n_], n_, row);
      if (j >= shared_ && room < kNearBound * row[j]) std::fill_n(row, shared_, 0);
    }
  }

  /// By place: half the cost, with a hidden spread's prior. It is infinite where x is not allowed.
  std::vector<double> costs_at(const std::vector<double>& x, bool heeds_constraints = true) {
    const Batch& batch = range_.batch;
    const std::size_t count = x.size() / n_;
    const auto fit_of = [&](std::size_t place) {
      return range_.first + fits_[place % fits_.size()];
    };
    std::vector<double> costs(count), inside = x;
    points_.resize(fits_.size());
    for (std::size_t at = 0; at < x.size(); ++at) {
      inside[at] = std::clamp(x[at], batch.lower[fit_of(at / n_)][at % n_],
                              batch.upper[fit_of(at / n_)][at % n_]);
      if (inside[at] != x[at]) costs[at / n_] = HUGE_VAL;
    }
    const auto evaluate = [&](const std::shared_ptr<const Prepared>& prepared, const auto& visit) {
      evaluate_fits(
          range_.runner, prepared, count, fit_of,
          [&](std::size_t place) { return &inside[place * n_]; }, [&] { return visit; });
    };
    const auto prepared = value_program(batch);
    evaluate(prepared, [&](std::size_t place, auto cells, std::size_t points) {
      if (place < fits_.size()) points_[place] = points;
      costs[place] += cells[prepared->program.frame.value()];
      if (batch.function->has_hidden_spread)
        costs[place] += std::log(x[place * n_ + n_ - 1]) / static_cast<double>(fits_.size());
      if (!std::isfinite(costs[place])) costs[place] = HUGE_VAL;
    });
    const std::vector<Constraint>& constraints = batch.function->constraints;
    if (constraints.empty() || !heeds_constraints) return costs;
    const auto gaps = ConstraintEvaluator(batch).program();
    evaluate(gaps, [&](std::size_t place, auto cells, std::size_t) {
      for (std::size_t j = 0; j < constraints.size(); ++j) {
        if (!is_slack(constraints[j].relation, (cells + gaps->program.frame.extra())[j]))
          costs[place] = HUGE_VAL;
      }
    });
    return costs;
  }

  /// By fit: whether the posterior is still high far along one of its parameters, or along a column
  /// of its root.
  std::vector<char> find_endless() {
    std::vector<char> is_endless(fits_.size());
    for (std::size_t probe = 0; probe < 4 * n_; ++probe) {
      const std::size_t j = probe / 4;
      std::vector<double> x(x_.begin(), x_.begin() + static_cast<long>(fits_.size() * n_));
      std::ranges::fill(z_, 0);
      z_[j] = probe % 2 == 0 ? -kFarAway : kFarAway;
      for (std::size_t at = 0; at < fits_.size(); ++at) {
        const Mode& mode = mode_of(at);
        if (j >= mode.order.size()) continue;
        const double* row = &mode.root[mode.order[j] * n_];
        if (probe % 4 < 2) mode.add(z_.data(), j, j + 1, &x[at * n_]);
        if (probe % 4 >= 2)
          x[at * n_ + mode.order[j]] +=
              z_[j] * std::sqrt(std::inner_product(row, row + n_, row, 0.0));
      }
      const std::vector<double> costs = costs_at(x);
      const double all = total(costs, 0) - least_cost_;
      for (std::size_t at = 0; at < fits_.size(); ++at) {
        const double rise = j < shared_ ? all : costs[at] - costs_[at],
                     drop = unscaled_points_ > 0
                                ? unscaled_points_ / 2 * std::log1p(rise / least_cost_)
                                : rise;
        if (j < mode_of(at).order.size() && drop < std::log(kFarAway / kFarShare))
          is_endless[at] = 1;
      }
    }
    return is_endless;
  }

  /// Fills z from `first` to before `end`: for a random walk, or else from the independent
  /// proposal.
  void draw_numbers(std::size_t first, std::size_t end, double width, bool is_walk) {
    if (!is_walk)
      width /= std::sqrt(
          boost::random::gamma_distribution<double>(kProposalDof / 2, 2 / kProposalDof)(random_));
    for (std::size_t j = first; j < end; ++j)
      z_[j] = width * boost::random::normal_distribution<double>()(random_);
  }

  /// The independent proposal's log density, for the parameters from `first` to before `end`.
  double proposal_density(std::span<const Mode> modes, const double* x, std::size_t first,
                          std::size_t end, double width) {
    double density = 0;
    for (const Mode& mode : modes) {
      mode.whiten(x, z_.data());
      const double squares =
          std::inner_product(&z_[first], z_.data() + end, &z_[first], 0.0) / (width * width);
      density += mode.share * std::exp(modes[0].log_volume - mode.log_volume) *
                 std::pow(1 + squares / kProposalDof,
                          -(kProposalDof + static_cast<double>(end - first)) / 2);
    }
    return std::log(density);
  }

  /// How much wider than the modes the posterior is, at the chain's present spread of the noise.
  [[nodiscard]] double width_of(std::size_t chain) const {
    return unscaled_points_ > 0
               ? std::sqrt(unscaled_points_ / (2 * least_cost_ * precisions_[chain]))
               : 1;
  }

  /// Writes a fit's own parameters, and returns the logarithm of the proposal's part in the ratio.
  double propose_own(std::size_t place, bool is_walk, double* x) {
    const std::vector<Mode>& modes = modes_[place % fits_.size()];
    const std::size_t size = modes[0].order.size();
    if (size == shared_) return 0;
    auto mode = modes.begin();
    for (double rest = random_.uniform(); mode + 1 != modes.end() && (rest -= mode->share) > 0;)
      ++mode;
    const double width = width_of(place / fits_.size());
    if (is_walk) {
      draw_numbers(shared_, size, width * walks_[place % fits_.size()], true);
      return mode->add(z_.data(), shared_, size, x), 0;
    }
    const double back = proposal_density(modes, x, shared_, size, width);
    draw_numbers(shared_, size, width, false);
    for (std::size_t j = shared_; j < size; ++j) {
      const std::size_t i = mode->order[j];
      x[i] = std::inner_product(z_.data(), z_.data() + j + 1, &mode->root[i * n_], mode->x[i]);
    }
    return back - proposal_density(modes, x, shared_, size, width);
  }

  double propose_shared(std::size_t chain, bool is_walk, double* x) {
    const double width = width_of(chain), back = proposal_density(modes_[0], x, 0, shared_, width);
    const std::vector<double> here = z_;
    draw_numbers(0, shared_, is_walk ? width * walks_.back() : width, is_walk);
    for (std::size_t j = 0; j < shared_ && !is_walk; ++j) z_[j] -= here[j];
    for (std::size_t at = 0; at < fits_.size(); ++at)
      mode_of(at).add(z_.data(), 0, shared_, x + at * n_);
    return is_walk ? 0 : back - proposal_density(modes_[0], x, 0, shared_, width);
  }

  /// A step of each block of `size` places: one for a fit's own parameters, and all for the shared.
  void step(bool of_shared, bool is_walk, bool tunes) {
    const std::size_t size = of_shared ? fits_.size() : 1;
    std::vector<double> trial = x_, corrections;
    for (std::size_t place = 0; place < places_; place += size)
      corrections.push_back(of_shared ? propose_shared(place / size, is_walk, &trial[place * n_])
                                      : propose_own(place, is_walk, &trial[place * n_]));
    const std::vector<double> costs = costs_at(trial);
    for (std::size_t place = 0; place < places_; place += size) {
      const std::size_t chain = place / fits_.size();
      const double gain =
          of_shared ? total(costs_, chain) - total(costs, chain) : costs_[place] - costs[place];
      const bool is_taken =
          std::log(random_.uniform()) < precisions_[chain] * gain + corrections[place / size];
      if (is_walk && tunes)
        (of_shared ? walks_.back() : walks_[place % fits_.size()]) *=
            std::exp(((is_taken ? 1 : 0) - kWalkRate) / core::kChains);
      if (!is_taken) continue;
      std::copy_n(&trial[place * n_], size * n_, &x_[place * n_]);
      std::copy_n(&costs[place], size, &costs_[place]);
    }
  }

  void take_sweep(std::size_t sweep, bool tunes) {
    // Under the prior 1 / sigma, the unknown precision of the noise has a gamma distribution.
    for (std::size_t chain = 0; chain < core::kChains && unscaled_points_ > 0; ++chain)
      precisions_[chain] =
          boost::random::gamma_distribution<double>(unscaled_points_ / 2)(random_) /
          total(costs_, chain);
    step(false, sweep % 3 == 2, tunes);
    if (shared_ > 0) step(true, sweep % 3 == 1, tunes);
  }

  const FitRange& range_;
  std::span<const std::size_t> fits_;
  std::vector<std::vector<Mode>> modes_;
  std::size_t n_, places_, shared_ = 0;
  FitStream random_;
  /// The length of each fit's random walk, and last the shared parameters'.
  std::vector<double> walks_;
  std::vector<double> x_, costs_, z_;
  std::vector<std::size_t> points_;
  /// As in core::Posterior; and the cost of all fits at their estimates.
  double unscaled_points_ = 0, least_cost_ = 0;
  std::array<double, core::kChains> precisions_{};
};

}  // namespace

std::vector<Sample> sample_in_blocks(const FitRange& range, std::span<const std::size_t> fits,
                                     std::vector<std::vector<Mode>> modes) {
  return BlockSampler(range, fits, std::move(modes)).run();
}

}  // namespace superlin::detail
