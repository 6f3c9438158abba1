// Metropolis chains for one fit at a time. Every step costs one value of the model, in each lane.
//
// Three moves take turns. An independent draw from a Student's t that was fitted to the warm-up
// does most of the work. Differences of warm-up points follow curved ridges, and a stretch from one
// of them reaches into heavy tails. Nothing adapts once draws are kept.
#pragma once

#include <boost/random/normal_distribution.hpp>

#include "inference/draws/sample.hpp"
#include "inference/draws/target.hpp"

namespace superlin::detail {

class PosteriorSampler {
 public:
  explicit PosteriorSampler(const FitRange& range);

  /// `root` is that of the covariance at the mode.
  Sample draw(std::size_t fit, std::span<const double> mode, std::span<const double> root);

 private:
  enum class Move { independent, difference, stretch };

  bool scatter(std::span<const double> mode, std::span<const double> root);
  [[nodiscard]] bool has_no_end(std::span<const double> mode, std::span<const double> root);
  /// Runs so many steps, and shapes the moves by what they visit.
  void warm_up(std::size_t steps);
  bool fit_proposal();
  [[nodiscard]] double proposal_density(const double* u);
  /// Returns the logarithm of the move's own part in the ratio.
  double propose(Move move, const double* from, double* to);
  void step();
  [[nodiscard]] double least_share_done(const Sample& sample) const;

  const FitRange& range_;
  std::size_t n_, size_ = 0, steps_ = 0;
  Target target_;
  FitStream random_{0, 0};
  boost::random::normal_distribution<double> normal_;
  /// By chain: the coordinates, the parameters and the log density, where it is and where it may
  /// go.
  std::vector<double> u_, x_, density_, trial_u_, trial_x_, trial_density_, correction_, jacobian_;
  /// The warm-up's points, their mean, and the lower factor of their covariance.
  std::vector<double> archive_, mean_, factor_, work_;
  /// The factor on differences, and the share of independent draws that were taken.
  double difference_scale_ = 1, independent_rate_ = 1;
  std::array<double, 3> tried_{}, taken_{};
};

}  // namespace superlin::detail
