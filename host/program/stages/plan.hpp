// A model's stages as a list of steps over a fit's rows, joined by columns of values and slopes.
#pragma once

#include <limits>

#include "model/operators.hpp"
#include "model/stages.hpp"
#include "program/prepare.hpp"

namespace superlin::detail {

/// Where a quantity lies: its value, and its slope by each parameter, or -1 where that is zero.
struct Dual {
  int value = -1;
  std::vector<int> slopes{};
};

struct OdePlan;

/// `store` runs a loop, whose columns are the row before and then the row itself. `last` writes to
/// the frame's constants, and the others write to columns.
struct StageStep {
  Op op = Op::store;
  std::shared_ptr<const Prepared> loop{};
  std::vector<Dual> inputs{};
  Dual result{};
  Convolution convolution = Convolution::causal;
  std::shared_ptr<const NumberTable> table{};
  std::shared_ptr<const OdePlan> ode{};
};

/// The first columns are the user's, and then the row's position. The frame has the parameters,
/// then the axis's origin and mean step.
struct StagePlan {
  std::size_t variables = 0, sources = 0;
  int columns = 0, constants = 0;
  std::vector<StageStep> steps;
  std::vector<Dual> outputs;

  /// What it asks of the data.
  std::optional<std::size_t> axis;
  bool needs_even_axis = false, needs_distinct_places = false;
  std::vector<std::size_t> whole_columns, initial_columns;
  double start = -std::numeric_limits<double>::infinity();

  [[nodiscard]] bool has(Op op) const { return std::ranges::count(steps, op, &StageStep::op) > 0; }
};

/// Kept with the stages.
std::shared_ptr<const StagePlan> plan_of(const Stages& stages);

/// A loop's leaves and outputs name column c of the row before as 2c, and of the row itself as
/// 2c + 1. This gives them their places in rows of that `width`.
void place_columns(Program& program, int width);

}  // namespace superlin::detail
