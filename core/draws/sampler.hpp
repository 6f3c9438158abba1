// Steers one fit's chains between their runs: how their moves are shaped, and when they have done.
// A thread alone or a warp does that, so that the draws need never leave a device.
#pragma once

#include "core/draws/chain.hpp"
#include "core/draws/summary.hpp"

namespace superlin::core {

/// The limit on the work: values of the model for each effective draw that is wanted.
inline constexpr double kMostValuesForADraw = 1000;

/// Of each chain. Draws are thinned as a run grows, so their memory goes with those that are
/// wanted.
SUPERLIN_SMALL int first_rows(double wanted) {
  return static_cast<int>(greater(wanted, 1000.0) * 3 / kChains) + 1;
}

struct Sampler {
  static constexpr int kMostGrowth = 3, kMostArchived = 8192, kMostWithTails = 12;

  /// The next run.
  ChainOrder order;
  /// The effective draws, and the share of them that an interval holds.
  double wanted, confidence;
  /// Whether the posterior seems to have no end.
  bool is_endless;

  /// Room for most_draws() of each parameter. The draws lie as a run keeps them. `spare` is the
  /// archive from the first warm-up on.
  double *draws, *spare;
  unsigned char* ranks;
  /// One for each parameter, once it is complete.
  Summary* summaries;
  /// Room for one t that is being fitted, and then the order's.
  double* proposal;

  /// The warm-ups that are still to come, and the steps of the next.
  int warm_ups, warm_steps;
  /// Whether a warm-up has taken fewer independent draws than a normal posterior would.
  bool is_suspect;
  /// Each chain has `drawn` draws and is to have `rows`, with so many steps for each.
  int drawn, rows, thinning;
  bool is_complete, is_trusted;

  /// The most draws of one parameter that a run keeps, which is more than a warm-up does.
  [[nodiscard]] SUPERLIN_SMALL Size most_draws() const {
    return static_cast<Size>(kMostGrowth * first_rows(wanted)) * kChains;
  }
  static SUPERLIN_SMALL Size proposal_cells(int size) {
    return static_cast<Size>(student_cells(size)) * (2 + (size <= kMostWithTails ? 2 * size : 0));
  }

  /// Fits the proposal to so many points, whose coordinate i is `point(k, i)`. `columns` has room
  /// for them. It goes by Gram and Schmidt, since the points' products would lose a ridge as narrow
  /// as Unix time's. `tail` counts from 1, and 0 stands for the whole.
  template <class Team, class Point>
  SUPERLIN_RULE bool fit_proposal(int count, Point point, double* columns, int tail = 0) const {
    constexpr double kLeastNormal = 0x1p-1022;
    // The proposal's width over the points'. A tail's is to reach further out than they do.
    const double width = tail > 0 ? 1.6 : 0.95;
    const int size = order.posterior.size, cells = student_cells(size);
    double *mean = proposal, *factor = mean + size;
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < size; ++i) {
      double* own = columns + static_cast<Size>(i) * count;
      const double first = point(0, i),
                   shift =
                       sum_over<Team>(count, [&](int k) { return point(k, i) - first; }) / count;
      Team::each(count, [&](int k) { own[k] = point(k, i) - first - shift; });
      const auto mean_product = [&](const double* other) {
        return sum_over<Team>(count, [&](int k) { return own[k] * other[k]; }) / count;
      };
      SUPERLIN_KEEP_LOOP
      for (int j = 0; j < i; ++j) {
        const double *unit = columns + static_cast<Size>(j) * count, along = mean_product(unit);
        Team::each(count, [&](int k) { own[k] -= along * unit[k]; });
        Team::once([&] { factor[i * size + j] = width * along, factor[j * size + i] = 0; });
      }
      const double length = root(mean_product(own)), inverse = 1 / length;
      if (!is_finite(length) || length < kLeastNormal) return false;
      Team::each(count, [&](int k) { own[k] *= inverse; });
      Team::once([&] { mean[i] = first + shift, factor[i * size + i] = width * length; });
    }
    Team::each(cells, [&](int k) { proposal[(1 + tail) * cells + k] = mean[k]; });
    return true;
  }

  /// Once the chains have their first states, their archive and their proposal, and it has its
  /// room.
  SUPERLIN_RULE void begin() {
    constexpr int kFirstWarmUp = 12, kWarmUpsAtFirst = 3;
    const int size = order.posterior.size;
    order.student = proposal + student_cells(size);
    order.difference_scale = 1.7 / root(static_cast<double>(size));
    warm_ups = kWarmUpsAtFirst, warm_steps = kFirstWarmUp + size * size / 4;
    rows = first_rows(wanted), thinning = 1;
    plan_run();
  }

  /// Learns from the run that has been done, and plans the next or summarises the draws.
  template <class Team>
  SUPERLIN_RULE void advance() {
    order.keeps_coordinates ? learn_from_warm_up<Team>() : judge_draws<Team>();
    Team::each((kChainCells - kIndependentCell) * kChains,
               [&](int k) { order.state[kIndependentCell * kChains + k] = 0; });
    if (!is_complete) return plan_run();
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < order.posterior.n; ++i) {
      const Summary own = marginal<Team>(i).summarise(summaries[i].mixing, confidence, spare);
      Team::once([&] { summaries[i] = own; });
    }
  }

 private:
  template <class Team>
  [[nodiscard]] SUPERLIN_SMALL Marginal<Team> marginal(Size i) const {
    return {draws + i * kChains, static_cast<Size>(order.posterior.n) * kChains, drawn * kChains,
            true, ranks + i * most_draws()};
  }

  SUPERLIN_RULE void plan_run() {
    order.first_step += order.steps;
    order.keeps_coordinates = warm_ups > 0;
    order.steps = warm_ups > 0 ? warm_steps : (rows - drawn) * thinning;
    order.keep_from = warm_ups > 0 ? warm_steps / 4 : thinning - 1;
    order.keep_every = warm_ups > 0 ? warm_steps / (kMostArchived / kChains) + 1 : thinning;
    order.kept = draws + static_cast<Size>(drawn) * order.posterior.n * kChains;
  }

  /// A curved ridge leaves the whole's t at its ends, and chains that seldom get there make the
  /// intervals too short. So a t is fitted to the outer tenth on each side of each coordinate.
  template <class Team, class Point>
  SUPERLIN_RULE void fit_tails(Point point) {
    constexpr int kSampled = 128, kOuter = kSampled / 10;
    const int count = order.archived, cells = student_cells(order.posterior.size);
    order.tails = 2 * order.posterior.size;
    double sample[kSampled];
    SUPERLIN_KEEP_LOOP
    for (int tail = 0; tail < order.tails; ++tail) {
      const int i = tail / 2;
      const bool is_lower = tail % 2 == 0;
      if (is_lower) {
        for (int k = 0; k < kSampled; ++k)
          sample[k] = point(k * (count / kChains) / kSampled * kChains + k % kChains, i);
        sort_numbers(sample, kSampled);
      }
      // The indices of the tail's points go at the start of `spare`.
      int outer = 0;
      Team::once([&] {
        for (int k = 0; k < count && outer < count / 2; ++k) {
          if (is_lower ? point(k, i) <= sample[kOuter]
                       : point(k, i) >= sample[kSampled - 1 - kOuter])
            spare[outer++] = k;
        }
      });
      outer = Team::most(outer);
      const auto of_tail = [&](int k, int j) { return point(static_cast<int>(spare[k]), j); };
      if (outer == 0 || !fit_proposal<Team>(outer, of_tail, spare + outer, 1 + tail))
        Team::each(cells, [&](int k) { proposal[(2 + tail) * cells + k] = order.student[k]; });
    }
  }

  template <class Team>
  SUPERLIN_RULE void learn_from_warm_up() {
    // Where fewer independent draws are taken, the other moves get most of the turns.
    constexpr double kDifferenceRate = 0.25, kGoodIndependentRate = 0.2;
    const auto rate = [&](Move move, int cell) {
      const double tried = sum_over<Team>(order.steps, [&](int k) {
        return move_at(order.first_step + k, order.favours_independent) == move ? kChains : 0;
      });
      return sum_over<Team>(kChains, [&](int k) { return order.state[cell * kChains + k]; }) /
             tried;
    };
    order.difference_scale *=
        clamped(rate(Move::difference, kDifferenceCell) / kDifferenceRate, 0.3, 1.5);
    const double independent_rate = rate(Move::independent, kIndependentCell);
    order.favours_independent = independent_rate >= kGoodIndependentRate;
    const Size size = order.posterior.size;
    const auto visited = [&](unsigned k, Size i) {
      return draws[(k / kChains * size + i) * kChains + k % kChains];
    };
    order.archived = ((order.steps - order.keep_from - 1) / order.keep_every + 1) * kChains;
    // Where the points have no spread, the last proposal stays.
    fit_proposal<Team>(order.archived, visited, spare);
    if (plan_warm_up(independent_rate)) fit_tails<Team>(visited);
    Team::each(order.archived, [&](int k) {
      for (Size i = 0; i < size; ++i) spare[k * size + i] = visited(k, i);
    });
    order.archive = spare;
  }

  /// Returns whether the next run draws from the tails too. A last warm-up that took few
  /// independent draws is checked by another, and the tails then get some of their own, to find
  /// their ends.
  SUPERLIN_RULE bool plan_warm_up(double independent_rate) {
    constexpr int kWarmUpsForTails = 3;
    const int size = order.posterior.size;
    // A normal posterior takes more than this share in nine warm-ups of ten.
    const double normal_rate = 0.94 - 0.056 * size;
    if (thinning == 1 && !is_suspect) warm_steps *= 2;
    if (--warm_ups > 0 || order.tails > 0 || size > kMostWithTails ||
        independent_rate >= normal_rate)
      return order.tails > 0;
    warm_ups = is_suspect ? kWarmUpsForTails : 1;
    if (is_suspect) return true;
    is_suspect = true;
    return false;
  }

  template <class Team>
  SUPERLIN_RULE void judge_draws() {
    const Posterior& posterior = order.posterior;
    double done = Tuning<double>::infinity;
    drawn = rows;
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < posterior.n; ++i) {
      const Mixing mixing = marginal<Team>(i).judge();
      Team::once([&] { summaries[i].mixing = mixing; });
      if (posterior.lower[i] < posterior.upper[i]) done = lesser(share_drawn(mixing, wanted), done);
    }
    is_trusted = done >= 1 && !is_endless;
    const double most_steps = (is_endless ? 0.02 : 1) * kMostValuesForADraw * wanted / kChains;
    is_complete = done >= 1 || static_cast<double>(order.first_step + order.steps) +
                                       static_cast<double>(rows) * thinning >
                                   most_steps;
    rows = static_cast<int>(rows * lesser(1.15 / done, 8.0));
    if (is_complete || rows <= kMostGrowth * first_rows(wanted)) return;
    // The proposal was poor. All so far counts as warm-up, and the next run is longer.
    rows = first_rows(wanted), drawn = 0;
    warm_ups = 2, warm_steps = rows * thinning;
    thinning *= 3;
  }
};

}  // namespace superlin::core
