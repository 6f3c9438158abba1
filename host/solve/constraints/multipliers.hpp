// The augmented Lagrangian of one problem: its multipliers, its penalty, and their scales.
#pragma once

#include <cmath>

#include "solve/constraints/constraint_evaluator.hpp"
#include "solve/constraints/feasibility.hpp"

namespace superlin::detail {

/// What all problems share.
struct ConstraintSet {
  std::span<const Constraint> constraints;
  std::span<const Readings::Slope> slopes;
  /// See Allowance.
  double tolerance;
  bool is_fit;
  /// f is a constant, so that every feasible point is a solution.
  bool has_no_objective;
};

/// How well a point meets the constraints.
struct Compliance {
  /// The largest violation, in the constraints' own units, and beside their ranges at the start.
  double violation = 0, distance = 0;
  /// Beside the present ranges: the most that a constraint is violated by, or that one with a
  /// multiplier is slack by. And the same after the round before.
  double error = 0, last_error = 0;
  bool is_feasible = true;
  /// The constraints with multipliers are also met as equalities; and with room to spare.
  bool is_settled = true, is_exact = true;
  /// A violation is far beyond anything that rounding explains.
  bool is_clearly_violated = false;
};

class Multipliers {
 public:
  struct Term {
    double multiplier = 0;
    /// The weight at a penalty of 1, and the constraint's change over the lengths.
    double stiffness = 0, range = 0, first_range = 0;
    /// At the last point: its size, what it was allowed, and what it was missed by.
    double size = 0, allowed = 0, missed = 0;
    double widest_gap = 0;
    /// Above 0 while it is loosened by so much, to see whether f falls away from it.
    double loosened = 0;
    Allowance allowance;
  };

  /// `lengths` are the distances over which the variables are expected to move.
  Multipliers(const ConstraintSet& set, std::vector<double> lengths);

  /// Forgets the multipliers, and takes the scales from this point. The first is the start.
  Compliance begin(std::span<const double> x, const Measurement& found);
  /// The first-order update, at a round's result.
  Compliance update(std::span<const double> x, const Measurement& found);
  void rescale(std::span<const double> x, const Measurement& found);
  /// Whether x is far beyond the lengths that the scales were taken for.
  [[nodiscard]] bool has_outgrown_scales(std::span<const double> x) const;
  /// Returns whether any was loosened.
  bool loosen_weak_terms(const Measurement& found);

  /// The penalised function's constants for the next round.
  void write_constants(double* out) const;
  /// What the constraints add to f at a penalty of 1, without multipliers.
  [[nodiscard]] double unit_penalty(std::span<const double> gaps) const;
  /// The largest violation beside its range. NaN where a gap is.
  [[nodiscard]] double scaled_violation(std::span<const double> gaps) const;
  [[nodiscard]] std::span<const double> lengths() const { return lengths_; }
  [[nodiscard]] std::span<const double> start() const { return start_; }
  [[nodiscard]] double start_value() const { return start_value_; }
  /// How much f can gain from what the constraints may be missed by.
  [[nodiscard]] double value_radius() const;
  /// How much f changes over the lengths.
  [[nodiscard]] double range() const { return range_; }

  std::vector<Term> terms;
  double penalty = 0;

 private:
  Compliance assess(std::span<const double> x, const Measurement& found);
  void fit_lengths(std::span<const double> x);
  [[nodiscard]] double excess(std::size_t k, double gap) const;
  [[nodiscard]] double shift(std::size_t k) const;

  const ConstraintSet* set_;
  std::vector<double> start_, first_lengths_, lengths_;
  double start_value_ = 0, range_ = 0, value_when_loosened_ = HUGE_VAL;
};

}  // namespace superlin::detail
