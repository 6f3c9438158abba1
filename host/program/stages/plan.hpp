// A model's stages as a list of steps over a fit's rows, joined by columns of values and slopes.
#pragma once

#include <limits>

#include "core/stages/rows.hpp"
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

/// `store` runs a loop over the rows. The cells that it carries from row to row are its outputs.
struct StageStep {
  Op op = Op::store;
  std::shared_ptr<const Prepared> loop{};
  std::vector<Dual> inputs{};
  Dual result{};
  Convolution convolution = Convolution::causal;
  std::shared_ptr<const NumberTable> table{};
  std::shared_ptr<const OdePlan> ode{};
};

/// The first columns are the user's, and then each core::RowColumn. The frame has the parameters,
/// and then the constants, of which the first are each core::RowConstant.
struct StagePlan {
  std::size_t variables = 0, sources = 0;
  int columns = 0, constants = 0;
  std::vector<StageStep> steps;
  std::vector<Dual> outputs;

  /// What it asks of the data.
  std::optional<std::size_t> axis;
  bool needs_even_axis = false, needs_distinct_places = false;
  /// A core::ColumnNeed for each source.
  std::vector<int> needs;
  double start = -std::numeric_limits<double>::infinity();
  /// As in core::RowDemands.
  int events = -1, runs = -1, step_column = -1;
  std::vector<core::RowRule> rules;

  [[nodiscard]] bool has(Op op) const { return std::ranges::count(steps, op, &StageStep::op) > 0; }
  /// The arithmetic of one evaluation, to within a small factor.
  [[nodiscard]] double operations(std::size_t rows) const;
};

/// Kept with the stages.
std::shared_ptr<const StagePlan> plan_of(const Stages& stages);

/// For each distribution: each column of a point that the stages fill, with the rows' column that
/// it takes, or -1 for zero.
std::vector<std::vector<std::pair<int, int>>> slot_sources(const Stages& stages);

}  // namespace superlin::detail
