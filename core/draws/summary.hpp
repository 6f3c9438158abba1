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

  /// All ranks are 0 where a draw is not finite.
  [[nodiscard]] SUPERLIN_RULE bool rank() const {
    const Size chains = has_chains ? kChains : 1;
    double levels[kLevels];
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < kLevels; ++k)
      levels[k] = draw(k * (size - chains) / kLevels / chains * chains + k % chains);
    sort_numbers(levels, kLevels);
    // Several searches at once hide each other's latency.
    constexpr int kAtOnce = Team::size == 1 ? 8 : 1;
    bool is_finite_throughout = true;
    const auto search = [&](int first, auto& found) {
      constexpr int kCount = sizeof found / sizeof(Size);
      const double* own = draws + first / kChains * stride + first % kChains;
      SUPERLIN_WRITE_OUT
      for (Size step = kLevels / 2; step > 0; step /= 2) {
        SUPERLIN_WRITE_OUT
        for (int k = 0; k < kCount; ++k)
          found[k] += step * static_cast<Size>(levels[found[k] + step] < own[k]);
      }
      double zero = 0;
      SUPERLIN_WRITE_OUT
      for (int k = 0; k < kCount; ++k)
        ranks[first + k] = static_cast<unsigned char>(found[k]), zero += 0 * own[k];
      is_finite_throughout = is_finite_throughout && zero == 0;
    };
    Team::each(size / kAtOnce, [&](int group) {
      Size found[kAtOnce] = {};
      search(group * kAtOnce, found);
    });
    for (int k = size / kAtOnce * kAtOnce; k < size; ++k) {
      Size found[1] = {};
      search(k, found);
    }
    if (Team::every(is_finite_throughout)) return true;
    Team::each(size, [&](int k) { ranks[k] = 0; });
    return false;
  }

  /// A rank's distance from the middle, or the square of that.
  template <bool kOfSquares>
  static SUPERLIN_SMALL short score(unsigned char rank) {
    const auto distance = static_cast<short>(rank - kLevels / 2);
    return kOfSquares ? static_cast<short>(distance * distance) : distance;
  }

  /// This member's share of the products of so many scores with those `apart` further on. Whole
  /// numbers are quick and exact.
  template <bool kOfSquares>
  static SUPERLIN_SMALL double sum_products(const unsigned char* early, int count, int apart) {
    constexpr int kRun = Team::size == 1 ? 64 : 1;
    const unsigned char* late = early + apart;
    long long total = 0;
    SUPERLIN_KEEP_LOOP
    for (const int run : Team::share(count / kRun)) {
      const Size first = static_cast<Size>(run) * kRun;
      int sum = 0;
      for (int k = 0; k < kRun; ++k)
        sum += score<kOfSquares>(early[first + k]) * score<kOfSquares>(late[first + k]);
      total += sum;
    }
    for (int k = count / kRun * kRun; k < count; ++k) {
      const int product = score<kOfSquares>(early[k]) * score<kOfSquares>(late[k]);
      total += product;
    }
    return static_cast<double>(total);
  }

  /// The effective size and R-hat of the scores, where each half of a chain has `length` of them.
  template <bool kOfSquares>
  [[nodiscard]] SUPERLIN_RULE Mixing judge_scores(int length) const {
    const double count = length;
    const auto of_half = [&](int half, int row) {
      return score<kOfSquares>(ranks[(half / kChains * length + row) * kChains + half % kChains]);
    };
    // By half: its mean, and the sum of the scores that have a partner at the present lag, on both
    // sides.
    double means[kHalves / Team::size], paired[kHalves / Team::size], sum = 0, squares = 0;
    for (const int half : Team::share(kHalves)) {
      long long total = 0;
      SUPERLIN_KEEP_LOOP
      for (int row = 0; row < length; ++row) total += of_half(half, row);
      const double mean = means[half / Team::size] = static_cast<double>(total) / count;
      paired[half / Team::size] = 2 * static_cast<double>(total);
      sum += mean, squares += mean * mean;
    }
    sum = Team::sum(sum), squares = Team::sum(squares);
    // For one lag after another, from 0.
    const auto covariance = [&](int lag) {
      double total = 0;
      for (const int half : Team::share(kHalves)) {
        const double mean = means[half / Team::size];
        double& own = paired[half / Team::size];
        if (lag > 0) own -= of_half(half, lag - 1) + of_half(half, length - lag);
        total += mean * (mean * (length - lag) - own);
      }
      SUPERLIN_KEEP_LOOP
      for (Size part = 0; part < 2; ++part)
        total += sum_products<kOfSquares>(ranks + part * length * kChains, (length - lag) * kChains,
                                          lag * kChains);
      return Team::sum(total) / count / kHalves;
    };
    const double within = covariance(0) * count / (count - 1),
                 whole =
                     within * (count - 1) / count + (squares - sum * sum / kHalves) / (kHalves - 1);
    // Geyer's sum of pairs, for as long as they are positive, and never rising.
    double time = -1, last = Tuning<double>::infinity, pair = 1;
    SUPERLIN_KEEP_LOOP
    for (int lag = 1; lag < length; ++lag) {
      pair += 1 - (within - covariance(lag)) / whole;
      if (lag % 2 == 0) continue;
      last = lesser(pair, last);
      if (!(last > 0 && whole > 0)) break;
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
    const auto is_near = [low, width = static_cast<unsigned char>(high - low)](unsigned char rank) {
      return static_cast<unsigned char>(static_cast<unsigned char>(rank - low) <= width);
    };
    Team::once([&] {
      SUPERLIN_KEEP_LOOP
      for (int first = 0, count = 0; first < size; first += kChains) {
        // Most rows have none, which a CPU's vector sees at once.
        const unsigned char* row = ranks + first;
        unsigned char has_any = size - first < kChains ? 1 : 0;
        if (has_any == 0) {
          for (int k = 0; k < kChains; ++k) has_any |= is_near(row[k]);
        }
        for (int k = first; has_any != 0 && k < size && k < first + kChains; ++k) {
          if (is_near(ranks[k]) != 0) near[count++] = draw(k);
        }
      }
      sort_numbers(near, through - before);
    });
    const double lower = near[below - before], upper = near[above - before];
    return lower == upper || place == below ? lower : lower + (place - below) * (upper - lower);
  }
};

}  // namespace superlin::core
