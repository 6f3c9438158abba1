// A family of problems, whatever their kind: its rows, their starts, and each row's best solve.
#pragma once

#include "engine/dispatch/entry.hpp"
#include "engine/dispatch/starts.hpp"
#include "solve/interior/solver.hpp"
#include "solve/sub_batch.hpp"

namespace superlin::detail {

/// In a communicator, the whole result is rank 0's.
Solutions run_family(const Function& function, const Numbers& constants, const Starts& starts,
                     const SolveOptions& options, const Context& context);

/// The checked inputs. `names` are the variables that starts and bounds speak of.
class FamilyInputs {
 public:
  /// A row has `constant_count` constants. With `needs_start`, a variable that has neither a start
  /// nor a box to sample is an error.
  FamilyInputs(const std::vector<std::string>& names, std::size_t constant_count,
               const Numbers& constants, const Starts& starts, const SolveOptions& options,
               const Context& context, bool needs_start);

  /// A sample of variable i, at this fraction of its box. `given` is its start, or NaN.
  [[nodiscard]] double sample(std::size_t row, int i, double given, double fraction) const;

  Mirrors mirrors;
  BatchSize size;
  Starts given_starts;
  Limits given_bounds;
  Bounds bounds;
  Rows constants;
  /// `given` is NaN where a variable has no start. Each row has `sampling.count` samples.
  core::StartPlan starts;

 private:
  std::optional<StartSource> source_;
};

/// What differs between the kinds of family. Several threads may use it, each with its own runner.
class FamilyKind {
 public:
  virtual ~FamilyKind() = default;
  [[nodiscard]] virtual const core::interior::Shape& shape() const = 0;
  /// The most starts of a row.
  [[nodiscard]] virtual std::size_t starts_of_a_row() const = 0;
  /// For so many solves.
  [[nodiscard]] virtual std::size_t threads(const Runner& runner, std::size_t solves) const = 0;
  /// Adds at least one for each row, in order.
  virtual void add_starts(const Runner& runner, RowRange rows, InteriorSolves& solves) const = 0;
  /// Otherwise a penalty solves it, which gives no sensitivities.
  [[nodiscard]] virtual bool solves_by_interior_point() const = 0;
  [[nodiscard]] virtual InteriorSolver interior_solver(Runner& runner) const = 0;
  /// Sizes x, the multipliers, dx and what else is its own, for so many rows.
  virtual void make_room(std::size_t rows, Solutions& solutions) const = 0;
  /// Writes those from row `first` on, of a solve for each row.
  virtual void write(const Runner& runner, const InteriorSolves& best, std::size_t first,
                     Solutions& solutions) const = 0;
};

/// Solves the rows in parts.
Solutions solve_rows(const FamilyKind& kind, Runner& runner, RowRange rows,
                     const FamilyInputs& inputs, bool sensitivities);
/// Gathers the ranks' shares, counts the statuses, and moves the results to the constants' device
/// where that is asked for.
void finish_family(const FamilyInputs& inputs, const SolveOptions& options, const Context& context,
                   Outcome outcome, Solutions& solutions);

/// Calls `visit(column)` for each array that has the rows in order.
void for_each_column(auto& solutions, auto&& visit) {
  visit(solutions.status), visit(solutions.value), visit(solutions.x);
  visit(solutions.multipliers), visit(solutions.violation), visit(solutions.iterations);
  visit(solutions.hits), visit(solutions.dvalue), visit(solutions.dx);
  visit(solutions.states), visit(solutions.duration), visit(solutions.integration_error);
}

}  // namespace superlin::detail
