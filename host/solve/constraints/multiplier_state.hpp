// The state of one problem with constraints: what follows each round, and the final status.
#pragma once

#include <cmath>

#include "solve/constraints/multipliers.hpp"

namespace superlin::detail {

class MultiplierState {
 public:
  /// What is to be done with the problem, whose x may have been moved for it.
  enum class Next {
    round,       ///< Minimise the penalised function again.
    kkt_steps,   ///< The same, after Newton steps on the KKT system.
    begin,       ///< Measure x, and call begin().
    end,         ///< status() is final, and the last round's result stands.
    end_at_best  ///< It is final, and x is an earlier and better point, to be measured.
  };

  MultiplierState(const ConstraintSet& set, std::vector<double> lengths)
      : multipliers(set, std::move(lengths)), set_(&set) {}

  /// At the start, and at each point that it returns to.
  void begin(std::span<const double> x, const Measurement& found);
  /// Whether the round ran off from the constraints, as its penalty could not hold f.
  [[nodiscard]] bool has_escaped(Status inner, const Measurement& found) const;
  /// After a round that escaped, with x where that round began.
  Next retreat(std::span<double> x);
  Next advance(Status inner, std::span<double> x, const Measurement& found);
  /// The KKT steps have converged, and the next round is to confirm their point.
  void expect_solution();
  /// After a round that could not begin, as the function or the data are unusable at x.
  Next fail(Status inner, std::span<double> x);
  /// No iterations or rounds are left for `next`.
  Next run_out(Next next, std::span<double> x);

  [[nodiscard]] Status status() const { return status_; }
  [[nodiscard]] const Compliance& compliance() const { return compliance_; }
  /// Whether rounds are making little way, so that bolder KKT steps have nothing to lose.
  [[nodiscard]] bool is_in_valley() const { return is_creeping_ && rounds_ % 2 == 1; }
  [[nodiscard]] double step_penalty() const;
  /// Since the last beginning.
  [[nodiscard]] int rounds() const { return rounds_; }

  Multipliers multipliers;

 private:
  struct Checkpoint {
    std::vector<double> x;
    double value = HUGE_VAL, distance = HUGE_VAL;
    bool is_feasible = false;
  };

  void remember(std::span<const double> x, double value);
  [[nodiscard]] bool should_relax(double value) const;
  Next end(Status status);
  /// Ends at the best point, and as `stalled` in place of `infeasible` if that is feasible.
  Next give_up(Status status, std::span<double> x, bool has_moved = false);
  Next adapt_penalty(Status inner, std::span<double> x, const Measurement& found);
  Next return_to_best(std::span<double> x, const Measurement& found);
  Next try_again(Status status, std::span<double> x);

  const ConstraintSet* set_;
  Compliance compliance_;
  Checkpoint best_;
  /// The infeasible point that the last attempt fell to, which the next must find no better.
  std::vector<double> trap_gaps_;
  double trap_value_ = 0, first_error_ = 0;
  /// f where the penalty was last relaxed, and where a nearly feasible round last converged.
  double relaxed_value_ = HUGE_VAL, confirmed_value_ = HUGE_VAL;
  int rounds_ = 0, failures_ = 0, returns_ = 0, attempts_ = 0, polishings_ = 0;
  /// The penalty is so high that f hardly counts, until the constraints are nearly met.
  bool is_restoring_ = false;
  /// The last round was cut short.
  bool is_creeping_ = false;
  Status status_ = Status::cancelled;
};

}  // namespace superlin::detail
