// Integrates a system of ODEs across lanes. Each lane has its own time, step and method, and its
// bits depend on no other.
#pragma once

#include "cpu/code/evaluator.hpp"
#include "cpu/stages/events.hpp"

namespace superlin::detail {

class Integrator {
 public:
  Integrator(const StageStep& step, const Kernels& kernels, StageRows& rows);

  /// Writes the states at the rows of the `busy` lanes. Returns those lanes that failed.
  unsigned run(unsigned busy, const std::array<double, kMostLanes>& tolerances);

 private:
  struct Lane {
    Schedule schedule;
    std::size_t next = 0;
    /// The length that the error allows, and the steps that are left.
    double length = 0, steps_left = 0;
    /// The way to the next event takes at least `least_steps`, none longer than `longest`.
    double least_steps = 1, longest = 0;
    int stiff_steps = 0;
    bool lands = false;
  };
  struct Method {
    std::shared_ptr<const void> programs;
    std::vector<std::shared_ptr<const Evaluator>> evaluators;
    std::unique_ptr<Buffer> slots;
  };

  /// In the row that a step reads, and in the one that it writes.
  double& cell(int column, std::size_t lane) { return cells_.data()[column * lanes_ + lane]; }
  double& written(int column, std::size_t lane) { return cell(ode_.width + column, lane); }

  void begin(std::size_t lane, double tolerance);
  /// Applies the events that the lane has reached. False once it has passed its last row.
  bool pass_events(std::size_t lane);
  void apply(const Event& event, std::size_t lane);
  void propose(std::size_t lane);
  void take_step(bool is_stiff, unsigned lanes);
  /// False where the lane has failed.
  bool conclude_step(std::size_t lane, bool was_stiff);

  const StageStep& step_;
  const OdePlan& ode_;
  const Kernels& kernels_;
  StageRows& rows_;
  std::size_t lanes_;
  /// The parameters that move the time of an event.
  std::vector<std::size_t> timing_;
  /// Each column of the fit's rows that is written, with the step's column that it copies.
  std::vector<std::pair<int, int>> copies_;
  Buffer cells_;
  std::array<Lane, kMostLanes> states_;
  std::array<Method, 2> methods_;
};

}  // namespace superlin::detail
