// One fit's posterior on the CPU's lanes: its density at any points, and runs of its chains.
#pragma once

#include "engine/chains.hpp"
#include "solve/constraints/constraint_evaluator.hpp"
#include "solve/fit_range.hpp"

namespace superlin::detail {

/// The program of a fit's cost alone.
std::shared_ptr<const Prepared> value_program(const Batch& batch);

class Target final : public ChainHost {
 public:
  explicit Target(const Batch& batch);

  /// Returns the fit's usable points.
  std::size_t load(std::size_t fit);
  /// For each row of `x`. It is -infinity outside the bounds, the constraints and the model's
  /// domain.
  void log_densities(const core::Posterior& posterior, std::span<const double> x,
                     std::span<double> densities);
  void run(ChainRun& run);

 private:
  const double* costs(const double* x) override;

  const Batch& batch_;
  LaneEvaluator evaluator_;
  std::unique_ptr<LaneEvaluator> gaps_;
  std::optional<std::size_t> fit_;
  Buffer cells_;
};

}  // namespace superlin::detail
