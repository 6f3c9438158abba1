// One fit's posterior on the CPU's lanes.
#pragma once

#include "cpu/code/lane_evaluator.hpp"
#include "engine/runs/chains.hpp"

namespace superlin::detail {

class LaneTarget final : public Target, public ChainHost {
 public:
  LaneTarget(const Batch& batch, const std::shared_ptr<const Prepared>& gaps);

  std::size_t load(std::size_t fit) override;
  void log_densities(const core::Posterior& posterior, std::span<const double> x,
                     std::span<double> densities) override;
  void run(const core::ChainOrder& order) override;

 private:
  const double* costs(const double* x) override;

  const Batch& batch_;
  LaneEvaluator evaluator_;
  std::unique_ptr<LaneEvaluator> gaps_;
  std::optional<std::size_t> fit_;
  Buffer cells_;
};

}  // namespace superlin::detail
