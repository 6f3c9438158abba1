// Integrates a dynamic system across lanes, each with its own time, step and method. A lane has a
// whole fit or, under `restart by`, one run of any fit.
#pragma once

#include <optional>

#include "core/ode/integrator.hpp"
#include "cpu/code/evaluator.hpp"
#include "cpu/stages/run_queue.hpp"

namespace superlin::detail {

/// Fits are named by a bit each, which is that of their rows' lane.
class Integrator {
 public:
  Integrator(const StageStep& step, const Kernels& kernels, StageRows& rows);

  /// Writes the states at the rows of the `wanted` fits, or goes on with those that it left open.
  /// `patience` is the arithmetic that the caller spends between two calls. Once idle lanes have
  /// wasted as much, and some of the `busy` fits wait for the caller, it leaves the others open.
  void run(unsigned wanted, unsigned busy, const std::array<double, kMostLanes>& tolerances,
           double patience);

  [[nodiscard]] unsigned open() const { return open_; }
  [[nodiscard]] unsigned failed() const { return failed_; }
  /// Why a fit failed. `axis` is the name of the time.
  [[nodiscard]] std::string failure(std::size_t fit, const std::string& axis) const;

 private:
  struct Method {
    std::shared_ptr<const void> programs;
    std::vector<std::shared_ptr<const TileEvaluator>> evaluators;
    std::unique_ptr<Buffer> slots;
    /// The arithmetic of one call.
    double operations = 0;
    /// The lanes that wait for it.
    unsigned lanes = 0;
  };
  struct Lane {
    RunQueue::Run run;
    std::optional<core::IntegratorState<>> integration;
    std::vector<core::Jump> jumps;
  };

  /// In the row that a program reads.
  double* cells(std::size_t column) { return cells_ + column * lanes_; }
  void begin_fits(unsigned fits);
  /// Gives the lane that fit's parameters, and clears its cells.
  void load(std::size_t lane, std::size_t fit);
  void begin(std::size_t lane, const RunQueue::Run& run);
  void attend(std::size_t lane);
  void end(std::size_t lane, bool has_failed);
  void prepare(core::StepMethod which, bool loops);
  void run_method(core::StepMethod which);

  const OdePlan& ode_;
  const Kernels& kernels_;
  StageRows& rows_;
  /// Of the cells, and of the rows.
  std::size_t lanes_, fits_;
  /// The cells before this column begin at zero.
  std::size_t cleared_;
  core::SystemView system_;
  /// The parameters, the two rows of cells, and a loop's counter.
  Buffer frame_;
  double* cells_;
  std::array<Lane, kMostLanes> by_lane_;
  RunQueue queue_{system_};
  /// By core::StepMethod.
  std::array<Method, core::kProbe + 1> methods_;
  /// By fit.
  std::array<double, kMostLanes> tolerances_{};
  std::array<std::size_t, kMostLanes> runs_left_{};
  std::array<core::OdeFailure, kMostLanes> failures_;
  unsigned open_ = 0, failed_ = 0, idle_lanes_;
};

}  // namespace superlin::detail
