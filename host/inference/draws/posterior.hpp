// Steers one fit's chains: where they begin, how their moves are shaped, and when they have done.
// core/draws/chain.hpp has the steps, which a back end takes in runs.
#pragma once

#include "engine/chains.hpp"
#include "inference/draws/sample.hpp"
#include "solve/fit_range.hpp"

namespace superlin::detail {

/// The limit on the work: values of the model for each effective draw that is wanted.
inline constexpr double kMostValuesForADraw = 1000;
/// A posterior has no end if a point so many standard errors away stands for this share of it.
inline constexpr double kFarAway = 1e3, kFarShare = 0.01;

double wanted_draws(const FitRange& range);
/// Of each chain. Draws are thinned as a run grows, so their memory goes with those that are
/// wanted.
std::size_t first_rows(double wanted);

class PosteriorSampler {
 public:
  /// `root` is that of the covariance at the mode.
  PosteriorSampler(const FitRange& range, Target& target, std::size_t fit,
                   std::span<const double> mode, std::span<const double> root);

  /// Null once the sample is complete.
  ChainRun* next_run() { return is_complete_ ? nullptr : &run_; }
  /// Learns from the run that has been done, and plans the next.
  void advance();
  [[nodiscard]] const Sample& sample() const { return sample_; }
  /// The most numbers that one run keeps.
  static std::size_t most_kept(const FitRange& range);

 private:
  bool scatter(Target& target, std::span<const double> mode, std::span<const double> root);
  /// Folds a point that lies beyond a bound back inside, and gives its coordinates.
  void to_coordinates(double* x, double* u) const;
  [[nodiscard]] bool has_no_end(Target& target, std::span<const double> mode,
                                std::span<const double> root);
  bool fit_proposal(const std::vector<double>& points);
  void plan(std::size_t steps, std::size_t keep_from, std::size_t keep_every, bool is_warm_up);
  void plan_next();
  void learn_from_warm_up();
  void judge_draws();
  /// The last run's points, a row each.
  void append_kept(std::size_t width, std::vector<double>& rows) const;
  double* cells(std::size_t cell) { return &run_.state[cell * core::kChains]; }

  std::size_t n_, size_ = 0;
  double wanted_;
  ChainRun run_;
  Sample sample_;
  /// The warm-ups that are still to come, and the steps of the next.
  std::size_t warm_ups_ = 0, warm_steps_ = 0;
  /// Each chain is to have so many draws, with so many steps for each.
  std::size_t rows_, thinning_ = 1;
  bool is_endless_ = false, is_complete_ = true;
};

}  // namespace superlin::detail
