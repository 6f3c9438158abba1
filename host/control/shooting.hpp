// Multiple shooting: the states at every node are unknowns, which each interval's dynamics join.
#pragma once

#include "core/interior/algebra/riccati.hpp"
#include "model/control.hpp"
#include "program/interior/plan.hpp"

namespace superlin::detail {

/// Its stages begin with the model's controls, states and parameters. Further states are the sums
/// that are no plain part of the cost. Further controls and parameters stand for the cost's kinks.
struct Shooting {
  std::shared_ptr<const InteriorPlan> plan;
  core::interior::Stages stages{};
  /// The sum that each further state is.
  std::vector<std::size_t> carried_sums;
  /// For each of the multipliers that the user gets.
  std::vector<RowOfConstraint> multipliers;
  /// The parameter that is the duration itself, and so is never negative.
  std::optional<int> duration;
};

/// Kept with the model.
std::shared_ptr<const Shooting> shooting_of(const ControlModel& model);

}  // namespace superlin::detail
