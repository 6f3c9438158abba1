// Integrates a dynamic system across lanes, each with its own time, step and method.
#pragma once

#include "core/ode/integrator.hpp"
#include "cpu/code/evaluator.hpp"
#include "cpu/stages/rows.hpp"

namespace superlin::detail {

class Integrator {
 public:
  Integrator(const StageStep& step, const Kernels& kernels, StageRows& rows);

  /// Writes the states at the rows of the `busy` lanes. Returns those lanes that failed.
  unsigned run(unsigned busy, const std::array<double, kMostLanes>& tolerances);

  [[nodiscard]] bool has_failed(std::size_t lane) const { return (failed_ >> lane & 1) != 0; }
  /// Why it did. `axis` is the name of the time.
  [[nodiscard]] std::string failure(std::size_t lane, const std::string& axis) const;

 private:
  struct Method {
    std::shared_ptr<const void> programs;
    std::vector<std::shared_ptr<const TileEvaluator>> evaluators;
    std::unique_ptr<Buffer> slots;
    /// The lanes that wait for it.
    unsigned lanes = 0;
  };

  /// In the row that a program reads.
  double* cells(std::size_t column) { return cells_ + column * lanes_; }
  void run_method(core::StepMethod which);
  void attend(std::size_t lane);

  const OdePlan& ode_;
  const Kernels& kernels_;
  StageRows& rows_;
  /// Of the cells, and of the rows.
  std::size_t lanes_, fits_;
  core::SystemView system_;
  /// The parameters, the two rows of cells, and a loop's counter.
  Buffer frame_;
  double* cells_;
  std::vector<core::IntegratorState<>> integrations_;
  std::array<std::vector<core::Jump>, kMostLanes> jumps_;
  /// By core::StepMethod.
  std::array<Method, core::kProbe + 1> methods_;
  unsigned failed_ = 0;
};

}  // namespace superlin::detail
