// What one problem with constraints carries from round to round, and the rules that update it.
#pragma once

#include <cmath>

#include "passes/constraints/meter.hpp"

namespace superlin::detail {

/// What all problems share.
struct ConstraintSet {
  std::span<const Constraint> constraints;
  std::span<const Readings::Slope> slopes;
  /// The share of a constraint's size that it may be missed by.
  double tolerance;
  bool is_fit;
};

class Multipliers {
 public:
  /// `lengths` are the distances over which the variables are expected to move.
  Multipliers(const ConstraintSet& set, std::span<const double> x, std::vector<double> lengths,
              const Measurement& start);

  /// The penalised function's constants for the next round.
  void write_constants(double* out) const;
  /// Whether the round ran off from the constraints, as its penalty could not hold f.
  [[nodiscard]] bool has_escaped(Status inner, const Measurement& found) const;
  /// After a round whose result is not kept. Both return the final status, if that is known.
  std::optional<Status> retreat();
  std::optional<Status> update(Status inner, std::span<const double> x, const Measurement& found);

  /// The largest, in the constraints' own units.
  double violation = 0;
  bool is_feasible = false;
  struct Term {
    double multiplier = 0;
    /// The weight at a penalty of 1, and the constraint's change over the lengths.
    double stiffness = 0, range = 0;
    /// How much rounding x by 100% would change it.
    double size = 0;
    /// Above 0 while it is loosened by so much, to see whether f falls away from it.
    double loosened = 0;
  };
  std::vector<Term> terms;

 private:
  void rescale(std::span<const double> x, const Measurement& found);
  void measure_sizes(std::span<const double> x, const Measurement& found);
  bool loosen_weak_terms(const Measurement& found);
  [[nodiscard]] double excess(std::size_t k, double gap) const;
  [[nodiscard]] double shift(std::size_t k) const;

  const ConstraintSet* set_;
  std::vector<double> lengths_;
  double penalty_;
  /// How much f changes over the lengths.
  double range_ = 0;
  double last_error_ = HUGE_VAL, first_error_ = 0, value_when_loosened_ = HUGE_VAL;
  int round_ = 0, failures_ = 0;
};

}  // namespace superlin::detail
