// Newton's method on the KKT systems of a sub-batch's problems, which are evaluated across lanes.
//
// A round of the augmented Lagrangian gains a digit or two. From there these steps converge
// quadratically, and one more round checks their point. They give no verdict of their own.
#pragma once

#include "solve/constraints/multiplier_state.hpp"

namespace superlin::detail {

class KktSteps {
 public:
  KktSteps(const Batch& batch, const Function& penalised, const ConstraintEvaluator& evaluator,
           const ConstraintSet& set, const Solver& solver);

  /// Whether the batch has the exact second derivatives that the steps need.
  static bool apply_to(const Batch& batch);
  /// Where the steps converge, the problem takes their x and multipliers. Elsewhere it keeps its
  /// own. No problem's iterations pass `most_iterations`.
  void run(SubBatch& sub_batch, std::span<const std::size_t> problems,
           std::vector<MultiplierState>& states, std::size_t most_iterations,
           std::size_t threads) const;

 private:
  class Lanes;

  const Batch& batch_;
  const ConstraintEvaluator& evaluator_;
  const ConstraintSet& set_;
  /// The penalised function's program and envelope.
  Batch penalised_;
};

}  // namespace superlin::detail
