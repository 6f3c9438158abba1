// Fits of counts that are best where a mean is 0, at the edge of the cost's domain.
#pragma once

#include <optional>

#include "engine/dispatch/evaluator.hpp"
#include "solve/rerun.hpp"

namespace superlin::detail {

/// Whether such means make up a part of the information. Only a program's scatter variant tells.
bool has_mean_at_edge(const Program& program, core::Strided<double> cells);

/// Solves under a barrier those of the fits that have met the edge, and marks them as on a kink.
void approach_edge(Reruns& reruns, const std::vector<std::uint32_t>& fits);

/// Tells whether a fit has a Poisson mean at 0. It prepares its program on first need.
class EdgeFinder {
 public:
  explicit EdgeFinder(const Batch& batch) : batch_(batch) {}
  bool has_mean_at_edge(std::size_t row, std::span<const double> x);

 private:
  const Batch& batch_;
  std::optional<Evaluator> evaluator_;
};

}  // namespace superlin::detail
