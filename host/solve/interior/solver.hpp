// The interior-point method with its recovery. solver.cpp has the table of symptoms and remedies.
#pragma once

#include "engine/dispatch/driver.hpp"
#include "solve/interior/solves.hpp"

namespace superlin::detail {

class InteriorSolver {
 public:
  /// `go_on` is asked on the calling thread, and `outcome` learns which hardware did the work.
  InteriorSolver(std::shared_ptr<const InteriorPlan> plan, const Solver& solver,
                 const Context& context, std::function<bool()> go_on, Outcome& outcome);

  [[nodiscard]] const InteriorPlan& plan() const { return *plan_; }
  /// Solves each from its start, and recovers those that show a symptom.
  void solve(InteriorSolves& solves);
  /// Only the first of those two.
  void run(InteriorSolves& solves, const core::interior::Settings& how, bool is_observed = false);
  /// For answers with their multipliers: Newton's method on their active sets.
  [[nodiscard]] core::interior::Settings from_answers() const;
  /// Whether a first solve's result, whose cells these are, needs a recovery.
  [[nodiscard]] static bool has_symptom(const double* result);

  core::interior::Settings settings;
  /// By row. The bounds are by group.
  Rows lower, upper, constants;
  /// Mends starts whose variables were shifted one by one, as a control problem's states need.
  std::function<void(InteriorSolves&)> complete_starts;
  /// Solves with a variable for each kink that bends upward, where there are such.
  std::function<void(InteriorSolves&, const core::interior::Settings&)> solve_lifted;
  /// Solves by another method, which needs no multipliers to exist and passes kinks.
  std::function<void(InteriorSolves&, std::size_t most_iterations)> fall_back;
  /// Whether that method's answer at a kink may have a way down beside it.
  bool has_concave_kinks = false;
  /// As in InteriorBatch, for the first solve.
  std::size_t observed = 0;
  decltype(InteriorBatch::observe) observe;

 private:
  class Recovery;

  std::shared_ptr<const InteriorPlan> plan_;
  const Solver& solver_;
  const Context& context_;
  std::function<bool()> go_on_;
  Outcome& outcome_;
};

}  // namespace superlin::detail
