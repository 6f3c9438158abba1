// What is read from one quantity's draws, by a thread alone or by a warp.
#pragma once

#include "core/draws/random.hpp"
#include "core/team.hpp"

namespace superlin::core {

/// As Vehtari and others (2021) define them, on split chains, but of ranks and not normal scores.
/// The tails' are of the distance from the median, and R-hat is the larger of the two.
struct Mixing {
  double ess, tail_ess, rhat;
};

/// All is NaN where a draw is. `low` and `high` are the ends of the central interval.
struct Summary {
  Mixing mixing;
  double mean, sd, median, low, high;
};

/// The share of the `wanted` effective draws that a quantity has. It is at most a half while chains
/// disagree.
SUPERLIN_SMALL double share_drawn(const Mixing& mixing, double wanted) {
  constexpr double kMostRhat = 1.02, kTailShare = 0.5;
  const double share = lesser(mixing.tail_ess / kTailShare, mixing.ess) / wanted;
  return mixing.rhat <= kMostRhat ? share : lesser(share, 0.5);
}

/// Of `term(k)` for each k below `count`. Four sums hide each other's latency.
template <class Team, class Term>
SUPERLIN_SMALL double sum_over(int count, Term term) {
  double sums[4] = {};
  const int whole = count / (4 * Team::size) * (4 * Team::size);
  SUPERLIN_KEEP_LOOP
  for (int k = *Team::share(whole); k < whole; k += 4 * Team::size) {
    SUPERLIN_WRITE_OUT
    for (int j = 0; j < 4; ++j) sums[j] += term(k + j * Team::size);
  }
  SUPERLIN_KEEP_LOOP
  for (const int k : Team::share(count - whole)) sums[0] += term(whole + k);
  return Team::sum(sums[0] + sums[1] + sums[2] + sums[3]);
}

/// Shell's method, which needs no memory and no recursion.
SUPERLIN_RULE void sort_numbers(double* numbers, int count) {
  int gap = 1;
  while (gap < count / 9) gap = 3 * gap + 1;
  for (; gap > 0; gap /= 3) {
    SUPERLIN_KEEP_LOOP
    for (int k = gap; k < count; ++k) {
      const double own = numbers[k];
      int at = k;
      for (; at >= gap && numbers[at - gap] > own; at -= gap) numbers[at] = numbers[at - gap];
      numbers[at] = own;
    }
  }
}

/// One quantity's draws. Their ranks among a few of them serve as well as a sort, and cost far
/// less.
template <class Team>
struct Marginal {
  /// So many draws lie side by side as there are chains, and the next so many `stride` further on.
  const double* draws;
  Size stride;
  int size;
  /// Draw k is then of chain k % kChains. Otherwise all are independent.
  bool has_chains;
  /// A place for each draw.
  unsigned char* ranks;

  [[nodiscard]] SUPERLIN_SMALL double draw(unsigned k) const {
    return draws[k / kChains * stride + k % kChains];
  }

  /// Writes the ranks.
  [[nodiscard]] SUPERLIN_RULE Mixing judge() const {
    const bool is_finite_throughout = rank();
    const int half = size / kChains / 2;
    if (!is_finite_throughout || !has_chains || half < 4) return {0, 0, not_a_number()};
    const Mixing bulk = judge_scores<false>(half), tails = judge_scores<true>(half);
    return {bulk.ess, tails.ess, bulk.rhat < tails.rhat ? tails.rhat : bulk.rhat};
  }

  /// After judge(), which gave `mixing`. `spare` has a place for each draw.
  [[nodiscard]] SUPERLIN_RULE Summary summarise(Mixing mixing, double confidence,
                                                double* spare) const {
    const double nan = not_a_number(), count = size, first = draw(0),
                 mean =
                     first + sum_over<Team>(size, [&](int k) { return draw(k) - first; }) / count;
    if (is_nan(mean) && sum_over<Team>(size, [&](int k) { return is_nan(draw(k)) ? 1 : 0; }) > 0)
      return {{nan, nan, nan}, nan, nan, nan, nan, nan};
    const double squares =
        sum_over<Team>(size, [&](int k) { return (draw(k) - mean) * (draw(k) - mean); });
    if (!has_chains || !(squares > 0)) mixing = {count, count, nan};
    int counts[kLevels] = {};
    SUPERLIN_KEEP_LOOP
    for (const int k : Team::share(size)) ++counts[ranks[k]];
    SUPERLIN_KEEP_LOOP
    for (int& own : counts) own = Team::sum(own);
    double ends[3] = {0.5, (1 - confidence) / 2, (1 + confidence) / 2};
    SUPERLIN_KEEP_LOOP
    for (double& end : ends) end = quantile(end, counts, spare);
    return {mixing, mean, root(squares / (count - 1)), ends[0], ends[1], ends[2]};
  }

 private:
  static constexpr int kLevels = 128, kHalves = 2 * kChains;
  /// A member takes so many halves of chains together, which a CPU's vectors then share.
  static constexpr int kWidth = Team::size == 1 ? kChains : 1;

  /// All ranks are 0 where a draw is not finite.
  [[nodiscard]] SUPERLIN_RULE bool rank() const {
    const bool is_finite_throughout = sum_over<Team>(size, [&](int k) { return 0 * draw(k); }) == 0;
    const Size chains = has_chains ? kChains : 1;
    double levels[kLevels];
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < kLevels; ++k)
      levels[k] = is_finite_throughout
                      ? draw(k * (size - chains) / kLevels / chains * chains + k % chains)
                      : not_a_number();
    sort_numbers(levels, kLevels);
    // Several searches at once hide each other's latency.
    constexpr int kAtOnce = Team::size == 1 ? 8 : 1;
    Team::each((size + kAtOnce - 1) / kAtOnce, [&](int group) {
      const int first = group * kAtOnce, count = size - first < kAtOnce ? size - first : kAtOnce;
      double own[kAtOnce];
      Size found[kAtOnce] = {};
      for (int k = 0; k < kAtOnce; ++k) own[k] = draw(first + (k < count ? k : 0));
      for (Size step = kLevels / 2; step > 0; step /= 2) {
        SUPERLIN_WRITE_OUT
        for (int k = 0; k < kAtOnce; ++k)
          found[k] += step * static_cast<Size>(levels[found[k] + step] < own[k]);
      }
      for (int k = 0; k < count; ++k) ranks[first + k] = static_cast<unsigned char>(found[k]);
    });
    return is_finite_throughout;
  }

  /// Calls `add(a half's place among this member's, its sum)`, of `term(that place, its rank in a
  /// row)` over so many rows. Floats are quick, and are summed in short runs.
  template <class Term, class Add>
  SUPERLIN_SMALL void sum_by_half(int half, int rows, Term term, Add add) const {
    constexpr int kRun = 256;
    for (const int group : Team::share(kHalves / kWidth)) {
      const int place = group / Team::size * kWidth;
      const unsigned char* own = ranks +
                                 static_cast<Size>(group * kWidth / kChains * half) * kChains +
                                 group * kWidth % kChains;
      SUPERLIN_KEEP_LOOP
      for (int first = 0; first < rows; first += kRun) {
        float sums[kWidth] = {};
        SUPERLIN_KEEP_LOOP
        for (int row = first; row < rows && row < first + kRun; ++row, own += kChains) {
          for (int j = 0; j < kWidth; ++j) sums[j] += term(place + j, own + j);
        }
        for (int j = 0; j < kWidth; ++j) add(place + j, sums[j]);
      }
    }
  }

  /// The effective size and R-hat, of the ranks' distance from the middle or of its square.
  template <bool kOfSquares>
  [[nodiscard]] SUPERLIN_RULE Mixing judge_scores(int half) const {
    const auto score = [](const unsigned char* rank) {
      const float distance = static_cast<float>(*rank) - kLevels / 2.0F;
      return kOfSquares ? distance * distance : distance;
    };
    const double count = half;
    double totals[kHalves / Team::size] = {}, sum = 0, squares = 0;
    float means[kHalves / Team::size];
    sum_by_half(
        half, half, [&](int, const unsigned char* rank) { return score(rank); },
        [&](int place, double own) { totals[place] += own; });
    for (int place = 0; place < kHalves / Team::size; ++place) {
      const double mean = totals[place] / count;
      means[place] = static_cast<float>(mean);
      sum += mean, squares += mean * mean;
    }
    sum = Team::sum(sum), squares = Team::sum(squares);
    const auto covariance = [&](int lag) {
      const Size later = static_cast<Size>(lag) * kChains;
      double total = 0;
      sum_by_half(
          half, half - lag,
          [&](int place, const unsigned char* rank) {
            return (score(rank) - means[place]) * (score(rank + later) - means[place]);
          },
          [&](int, double own) { total += own; });
      return Team::sum(total) / count / kHalves;
    };
    const double within = covariance(0) * count / (count - 1),
                 whole =
                     within * (count - 1) / count + (squares - sum * sum / kHalves) / (kHalves - 1);
    // Geyer's sum of pairs, for as long as they are positive, and never rising.
    double time = -1, last = Tuning<double>::infinity, pair = 1;
    SUPERLIN_KEEP_LOOP
    for (int lag = 1; lag < half; ++lag) {
      pair += 1 - (within - covariance(lag)) / whole;
      if (lag % 2 == 0) continue;
      if (!((last = lesser(pair, last)) > 0) || !(whole > 0)) break;
      time += 2 * last, pair = 0;
    }
    const double least_time = 1 / SUPERLIN_MATH(log10)(count * kHalves);
    return {within > 0 ? count * kHalves / greater(time, least_time) : 0, 0, root(whole / within)};
  }

  /// Only the draws whose ranks may hold the quantile's two neighbours are put in order.
  SUPERLIN_RULE double quantile(double share, const int* counts, double* near) const {
    const double place = share * (size - 1);
    const int below = static_cast<int>(place), above = below + 1 < size ? below + 1 : below;
    int before = 0, low = 0;
    while (before + counts[low] <= below) before += counts[low++];
    int through = before + counts[low], high = low;
    while (through <= above) through += counts[++high];
    Team::once([&] {
      SUPERLIN_KEEP_LOOP
      for (int k = 0, count = 0; k < size; ++k) {
        if (static_cast<unsigned>(ranks[k] - low) <= static_cast<unsigned>(high - low))
          near[count++] = draw(k);
      }
      sort_numbers(near, through - before);
    });
    const double lower = near[below - before], upper = near[above - before];
    return lower == upper || place == below ? lower : lower + (place - below) * (upper - lower);
  }
};

}  // namespace superlin::core
