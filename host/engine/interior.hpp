// The seam for the interior-point method: what either back end is given to solve.
#pragma once

#include "core/interior/problems.hpp"
#include "engine/engine.hpp"
#include "program/interior/plan.hpp"

namespace superlin::detail {

struct InteriorBatch {
  const InteriorPlan& plan;
  core::interior::Settings settings;
  /// A problem whose status is not `cancelled` is done.
  core::interior::Problems problems;
  std::size_t count = 0;
  /// Where inputs lie on a device, the rows point into these.
  const Mirrors* mirrors = nullptr;
  /// `problems.x` and the slopes are then addresses on that device.
  bool writes_to_device = false;
  /// Sees the iterates of the first `observed` problems, which the CPU solves on the calling
  /// thread. `result` has the value, the iterations and the gradient's norm.
  std::size_t observed = 0;
  std::function<void(std::size_t problem, core::Strided<double> result, core::Strided<double> x)>
      observe{};

  [[nodiscard]] double& status(std::size_t k) const {
    return problems.results[k * core::interior::kResultCells + core::interior::kStatus];
  }
  [[nodiscard]] bool is_open(std::size_t k) const {
    return status(k) == static_cast<double>(Status::cancelled);
  }
};

class InteriorEngine {
 public:
  /// Hands out at most so many problems, and none once all are taken.
  using Take = std::function<RowRange(std::size_t most)>;

  virtual ~InteriorEngine() = default;
  /// Solves the problems that it takes. Once `go_on()` is false, it stores what has finished.
  virtual void run(const Take& take, const std::function<bool()>& go_on) = 0;
};

}  // namespace superlin::detail
