// Runs a model's stages for a fit in each lane, and hands their values and slopes to its points.
#pragma once

#include <cmath>

#include "cpu/code/evaluator.hpp"
#include "cpu/stages/operators.hpp"

namespace superlin::detail {

class Integrator;

class StageRunner {
 public:
  /// `stages` and `source` must outlive it.
  StageRunner(const Stages& stages, const SourceRows& source, const Kernels& kernels);
  ~StageRunner();

  core::RowFault load(std::size_t lane, std::size_t fit);
  /// `parameters` lie side by side, as in a frame. A lane that is not `busy` is passed over.
  void run(const double* parameters, unsigned busy) { run(parameters, busy, plan_->steps.size()); }
  /// The same for the first steps only.
  void run(const double* parameters, unsigned busy, std::size_t steps) {
    run(parameters, busy, steps, busy, HUGE_VAL);
  }
  /// For the `wanted` of the `busy` lanes. It returns those whose integration it has left open,
  /// which must be wanted again with the same parameters. The caller spends so many `operations`
  /// between two calls.
  unsigned run_some(const double* parameters, unsigned wanted, unsigned busy, double operations);
  /// Writes the slots of `count` points, each of so many columns. A lane that failed gets NaN.
  void fill(double* points, std::size_t count, std::size_t columns);
  /// An output at a row of the user's data: its value, or its slope by a parameter.
  double read(std::size_t lane, std::size_t output, std::size_t number,
              std::optional<std::size_t> by = {});
  /// Why the lane's last integration failed, or nothing. `axis` is the name of the time.
  [[nodiscard]] std::string failure(std::size_t lane, const std::string& axis) const;

  [[nodiscard]] const StagePlan& plan() const { return *plan_; }
  StageRows& rows() { return rows_; }

 private:
  /// As Integrator::run() has `busy` and `patience`.
  unsigned run(const double* parameters, unsigned wanted, std::size_t steps, unsigned busy,
               double patience);
  /// `lanes` is a constant for the usual widths, so that the copies become vector moves.
  void fill_lanes(double* points, std::size_t count, std::size_t columns, auto lanes);

  const Stages& stages_;
  const SourceRows& source_;
  std::shared_ptr<const StagePlan> plan_;
  const Kernels& kernels_;
  std::size_t lanes_;
  StageRows rows_;
  Operators operators_;
  /// By step, whichever it has.
  std::vector<std::shared_ptr<const TileEvaluator>> loops_;
  std::vector<std::unique_ptr<Integrator>> integrators_;
  std::vector<core::OperatorView> views_;
  std::unique_ptr<Buffer> slots_;
  /// As slot_sources() gives them.
  std::vector<std::vector<std::pair<int, int>>> copies_;
  std::array<double, kMostLanes> tolerances_{};
  /// A bit for each lane: whose data are unusable, that ran last, and that ran to the end.
  unsigned faulty_ = 0, busy_ = 0, sound_ = 0;
};

}  // namespace superlin::detail
