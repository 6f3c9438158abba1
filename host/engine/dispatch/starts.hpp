// Checks the user's starts and box, and keeps the arrays that a core::StartPlan points to.
#pragma once

#include "engine/dispatch/bounds.hpp"
#include "engine/engine.hpp"

namespace superlin::detail {

class StartSource {
 public:
  /// How many guesses a fit gets where a parameter has no start.
  static constexpr std::size_t kDefaultGuesses = 128;
  static constexpr std::size_t kMostStarts = 1'000'000'000'000;

  StartSource(const Starts& starts, const Bounds& bounds, const std::vector<std::string>& names);

  // One of these is called, once.
  core::StartPlan plan_minimising(BatchSize& size);
  core::StartPlan plan_fits(BatchSize& size, std::size_t fits);

 private:
  void check_log_scale();
  void plan_sampling(std::size_t count);

  const Starts& starts_;
  const Bounds& bounds_;
  const std::vector<std::string>& names_;
  BatchSize one_row_;
  Bounds box_;
  std::vector<char> logarithmic_;
  std::vector<double> no_start_;
  std::vector<core::Bits> sobol_;
  core::StartPlan plan_;
};

class FitStartDrawer {
 public:
  explicit FitStartDrawer(const Batch& batch) : batch_(batch) {}
  void draw(std::size_t problem, int attempt, double* x);

 private:
  const Batch& batch_;
  /// Of the columns of the last fit that needed them.
  std::vector<core::Range> ranges_;
  std::size_t fit_ = SIZE_MAX;
};

/// A parameter without a start gets SciPy's: 1, the middle of its bounds, or 1 inside the only one.
void write_default_start(const Batch& batch, std::size_t fit, double* x);

/// A sample where f is not finite is drawn again. `draw(attempt)` draws the problems that are
/// `open`, and takes out those that are usable.
void draw_until_usable(const std::vector<std::size_t>& open, const auto& draw) {
  for (int attempt = 0; !open.empty() && attempt <= core::StartPlan::kMostRedraws; ++attempt)
    draw(attempt);
}

/// Writes the starts of the block's pending problems.
void draw_starts(const Batch& batch, Block& block);

}  // namespace superlin::detail
