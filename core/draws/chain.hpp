// The steps of a Metropolis chain, for a GPU's thread or for a chain in each lane. Every step costs
// one value of the model.
//
// Three moves take turns. An independent draw from a Student's t that was fitted to the warm-up
// does most of the work. Where the posterior is far from normal, t's that were fitted to its tails
// are mixed into that. Differences of warm-up points follow curved ridges, and a stretch from one
// of them reaches into heavy tails. A Sampler shapes the moves between two runs, and nothing adapts
// within one.
#pragma once

#include "core/draws/posterior.hpp"
#include "core/draws/random.hpp"

namespace superlin::core {

enum class Move { independent, difference, stretch };

/// The move of a step. Where independent draws are seldom taken, the others get most of the turns.
SUPERLIN_SMALL Move move_at(long long step, bool favours_independent) {
  if (step % (favours_independent ? 8 : 4) == (favours_independent ? 7 : 2)) return Move::stretch;
  return (favours_independent ? step % 8 == 3 : step % 2 == 1) ? Move::difference
                                                               : Move::independent;
}

/// A chain's state begins with these cells, and goes on with its parameters and then its
/// coordinates. The two in the middle count the moves that were taken.
enum ChainCell { kDensityCell, kIndependentCell, kDifferenceCell, kChainCells };

SUPERLIN_SMALL constexpr int student_cells(int size) { return size * (size + 1); }

/// One run of a fit's chains. In `state` and `kept`, each number's kChains values lie side by side.
struct ChainOrder {
  Posterior posterior;
  Bits stream;
  /// The steps before this run, and its own.
  long long first_step;
  int steps;
  /// After its step `keep_from`, and every so many more, it keeps the coordinates or the
  /// parameters.
  int keep_from, keep_every;
  bool keeps_coordinates;
  bool favours_independent;
  double difference_scale;
  /// The warm-up's points, and the Student's t that was fitted to them: its mean, and then the
  /// lower factor of its scale matrix, by rows. The t's of so many `tails` follow it.
  int archived, tails;
  const double *archive, *student;
  double *state, *kept;
};

/// The numbers of type V that a Chain works in.
SUPERLIN_SMALL constexpr int chain_cells(int n) { return kChainCells + 6 * n + 1; }

template <class V, class Math>
class Chain {
 public:
  SUPERLIN_SMALL Chain(const ChainOrder& order, int first_chain, V* cells)
      : order_(order),
        first_chain_(first_chain),
        n_(order.posterior.n),
        size_(order.posterior.size),
        cells_(cells),
        x_(cells + kChainCells),
        u_(x_ + n_),
        trial_x_(u_ + n_),
        trial_u_(trial_x_ + n_),
        other_(trial_u_ + n_),
        work_(other_ + n_) {}

  /// Takes the run's steps from `begin` to before `end`. `cost(x)` is the model's, and NaN outside
  /// its constraints.
  template <class Cost>
  SUPERLIN_SMALL void run(int begin, int end, Cost cost) {
    const int stored = kChainCells + n_ + size_;
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < stored; ++k)
      cells_[k] =
          by_lane<V>([&](int lane) { return order_.state[k * kChains + first_chain_ + lane]; });
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < n_; ++i) trial_x_[i] = x_[i];
    SUPERLIN_KEEP_LOOP
    for (int k = begin; k < end; ++k) {
      step(order_.first_step + k, cost);
      if (k < order_.keep_from || (k - order_.keep_from) % order_.keep_every != 0) continue;
      const int width = order_.keeps_coordinates ? size_ : n_;
      const Size row = (k - order_.keep_from) / order_.keep_every;
      store(order_.keeps_coordinates ? u_ : x_, width, order_.kept + row * width * kChains);
    }
    store(cells_, stored, order_.state);
  }

 private:
  using Random = ChainRandom<V, Math>;
  static constexpr double kFreedom = 6;

  SUPERLIN_SMALL void store(const V* from, int count, double* to) const {
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < count; ++k) {
      double* own = to + static_cast<Size>(k) * kChains + first_chain_;
      if constexpr (Traits<V>::has_lanes) {
        __builtin_memcpy(own, from + k, sizeof(V));
      } else {
        *own = from[k];
      }
    }
  }

  template <class Cost>
  SUPERLIN_SMALL void step(long long number, Cost& cost) {
    // No step takes more random numbers than this.
    Random random(order_.stream, number * (size_ + 8), first_chain_);
    const Move move = move_at(number, order_.favours_independent);
    const V correction = move == Move::independent  ? draw_independent(random, number)
                         : move == Move::difference ? add_difference(random)
                                                    : stretch(random);
    const Posterior& posterior = order_.posterior;
    const V jacobian = posterior.to_parameters<Math>(trial_u_, trial_x_);
    const V density = posterior.log_density<Math>(cost(trial_x_), trial_x_) + jacobian;
    const MaskOf<V> taken =
        random.uniform() < Math::exp(density - cells_[kDensityCell] + correction);
    set_if(taken, cells_[kDensityCell], density);
    if (move != Move::stretch)
      count_if(taken, cells_[move == Move::independent ? kIndependentCell : kDifferenceCell]);
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < n_; ++i) set_if(taken, x_[i], trial_x_[i]);
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < size_; ++i) set_if(taken, u_[i], trial_u_[i]);
  }

  // Each move writes the trial's coordinates, and returns the logarithm of its own part in the
  // ratio.

  SUPERLIN_SMALL V draw_independent(Random& random, long long number) {
    // Three uniform numbers make a chi-square of six degrees of freedom.
    V product = 1, forth = kFreedom;
    for (int k = 0; k < 3; ++k) product = product * random.uniform();
    const V scale = root(-kFreedom / 2 / Math::log(product));
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < size_; i += 2) random.normals(work_[i], work_[i + 1]);
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < size_; ++i) {
      work_[i] = work_[i] * scale;
      trial_u_[i] = place(order_.student, i);
      forth = mul_add(work_[i], work_[i], forth);
    }
    if (order_.tails > 0) return mix_in_tail(random, number);
    return (kFreedom + size_) / 2 * Math::log(forth / remoteness(order_.student, u_));
  }

  /// The tails take turns, so that a step's cost does not grow with their number.
  SUPERLIN_SMALL V mix_in_tail(Random& random, long long number) {
    constexpr double kTailShare = 0.5, kMostExponent = 300;
    const double *whole = order_.student,
                 *tail = whole + (1 + split_mix(number) % order_.tails) * student_cells(size_),
                 power = (kFreedom + size_) / 2;
    const MaskOf<V> is_from_tail = random.uniform() < V(kTailShare);
    double odds = kTailShare / (1 - kTailShare);
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < size_; ++i) {
      set_if(is_from_tail, trial_u_[i], place(tail, i));
      odds *= whole[(i + 1) * size_ + i] / tail[(i + 1) * size_ + i];
    }
    const auto log_density = [&](const V* u) {
      const V from_whole = remoteness(whole, u),
              exponent = power * Math::log(from_whole / remoteness(tail, u));
      return Math::log(1 + odds * Math::exp(lesser(exponent, V(kMostExponent)))) -
             power * Math::log(from_whole);
    };
    return log_density(u_) - log_density(trial_u_);
  }

  /// Coordinate i of the t's point whose standard coordinates are in `work_`.
  SUPERLIN_SMALL V place(const double* student, int i) const {
    const double* row = student + static_cast<Size>(i + 1) * size_;
    V move = work_[i] * row[i];
    for (int j = 0; j < i; ++j) move = mul_add(V(row[j]), work_[j], move);
    return move + student[i];
  }

  /// The t's degrees of freedom, plus the squares of u's standard coordinates.
  SUPERLIN_SMALL V remoteness(const double* student, const V* u) {
    V sum = kFreedom;
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < size_; ++i) {
      const double* row = student + static_cast<Size>(i + 1) * size_;
      V away = u[i] - student[i];
      for (int j = 0; j < i; ++j) away = neg_mul_add(V(row[j]), other_[j], away);
      other_[i] = away * (1 / row[i]);
      sum = mul_add(other_[i], other_[i], sum);
    }
    return sum;
  }

  SUPERLIN_SMALL V add_difference(Random& random) {
    random.choose(order_.archive, order_.archived, size_, other_);
    random.choose(order_.archive, order_.archived, size_, work_);
    // Lengths over a decade serve both the wide and the narrow parts of a ridge.
    const V share = random.uniform(), scale = order_.difference_scale * (0.2 + 1.8 * share * share);
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < size_; ++i) trial_u_[i] = u_[i] + scale * (other_[i] - work_[i]);
    return 0;
  }

  SUPERLIN_SMALL V stretch(Random& random) {
    // In one dimension, up to threefold.
    constexpr double kLongestLogarithm = 1.0986122886681098;
    const double dimensions = size_;
    random.choose(order_.archive, order_.archived, size_, other_);
    const V logarithm = (2 * random.uniform() - 1) * (kLongestLogarithm / root(dimensions)),
            factor = Math::exp(logarithm);
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < size_; ++i) trial_u_[i] = other_[i] + factor * (u_[i] - other_[i]);
    return dimensions * logarithm;
  }

  const ChainOrder& order_;
  int first_chain_, n_, size_;
  V *cells_, *x_, *u_, *trial_x_, *trial_u_, *other_, *work_;
};

}  // namespace superlin::core
