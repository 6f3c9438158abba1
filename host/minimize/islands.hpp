// Basin hopping: walkers that perturb their minimum, minimise again, and keep what is lower.
#pragma once

#include <array>
#include <cmath>

#include "solve/sub_batch.hpp"

namespace superlin::detail {

/// Walkers that learn from each other. Its random numbers depend on the seed and its number alone.
class Island {
 public:
  static constexpr std::size_t kWalkers = 16;

  /// What all islands share.
  struct Terrain {
    std::size_t n;
    std::uint64_t seed;
    /// Where variables are drawn, and the bounds.
    core::Box box;
    /// The first places of the first walkers.
    std::span<const double> given;
    /// Under a symmetry, walkers at the same minimum have unrelated coordinates.
    bool is_symmetric;
  };

  Island(const Terrain& terrain, std::size_t number);

  /// Adds a start for each walker.
  void propose(SubBatch& sub_batch);
  /// Reads the results of its walkers, which begin at `first`. The sub-batch may end before they
  /// do.
  void learn(const SubBatch& sub_batch, std::size_t first);

 private:
  enum Move { kShake, kRedraw, kDifference, kBlend, kMoves, kFresh = kMoves };
  struct Walker {
    std::vector<double> x;
    double value = HUGE_VAL;
    Move move = kFresh;
  };

  double uniform();
  std::size_t below(std::size_t count);
  Move choose_move();
  void move(std::size_t walker, std::span<double> x);

  const Terrain* terrain_;
  std::size_t number_;
  std::uint64_t draws_ = 0;
  std::array<Walker, kWalkers> walkers_;
  /// A shake's size, as a share of the box.
  double shake_;
  /// Fading counts of each move's tries, and of those that found something lower.
  std::array<double, kMoves> tries_{}, gains_{};
  double best_ = HUGE_VAL;
  std::size_t generation_ = 0, best_generation_ = 0;
};

}  // namespace superlin::detail
