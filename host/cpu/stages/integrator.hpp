// Integrates a system of ODEs across lanes, each with its own time, step and method.
#pragma once

#include "cpu/code/evaluator.hpp"
#include "cpu/stages/rows.hpp"

namespace superlin::detail {

class Integrator {
 public:
  Integrator(const StageStep& step, const Kernels& kernels, StageRows& rows);

  /// Writes the states at the rows of the `busy` lanes. Returns those lanes that failed.
  unsigned run(unsigned busy, const std::array<double, kMostLanes>& tolerances);

 private:
  struct Method {
    std::shared_ptr<const void> programs;
    std::vector<std::shared_ptr<const Evaluator>> evaluators;
    std::unique_ptr<Buffer> slots;
    /// The lanes that it is stepping.
    unsigned lanes = 0;
  };

  /// In the row that a step reads.
  double* cells(std::size_t column) { return cells_.data() + column * lanes_; }
  void take_step(bool is_stiff);
  void note(std::size_t lane, core::IntegratorState::Progress progress);

  const OdePlan& ode_;
  const Kernels& kernels_;
  StageRows& rows_;
  std::size_t lanes_;
  core::SystemView system_;
  Buffer cells_;
  std::vector<core::IntegratorState> integrations_;
  std::array<std::vector<core::Jump>, kMostLanes> jumps_;
  /// The explicit one, and the stiff one.
  std::array<Method, 2> methods_;
  unsigned failed_ = 0;
};

}  // namespace superlin::detail
