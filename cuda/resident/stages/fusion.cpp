#include "cuda/resident/stages/fusion.hpp"

#include <fmt/format.h>

#include <utility>

#include "cuda/resident/arguments.hpp"

namespace superlin::gpu {

std::shared_ptr<const detail::Fusion> fusion_for(const detail::Batch& batch) {
  const detail::Stages& stages = *batch.function->stages;
  const detail::Observations& points = batch.observations;
  const detail::SourceRows& source = *points.source;
  const auto axis = plan_of(stages)->axis;
  const core::Column& numbers = points.columns[stages.row_column];
  if (points.offsets != nullptr || source.offsets != nullptr || points.per_fit != source.per_fit ||
      !numbers.is_common || (axis && !source.columns[*axis].is_common))
    return nullptr;
  for (std::size_t k = 0; k < points.per_fit; ++k) {
    if (numbers[k] != static_cast<double>(k) ||
        (axis && !(source.columns[*axis][k] >= source.columns[*axis][k > 0 ? k - 1 : 0])))
      return nullptr;
  }
  auto fusion = fusion_of(stages, *batch.prepared, points.has_unit_precision());
  return fusion->fused ? fusion : nullptr;
}

int unfused_columns(const detail::StagePlan& plan) {
  // A plan numbers its columns in the order of its steps.
  int columns = plan.columns;
  for (const detail::Instruction& in : plan.steps.back().loop->program.loops[0].body) {
    if (in.op == detail::Op::store) columns = std::min(columns, in.index);
  }
  return columns;
}

int staged_source(const detail::Fusion& fusion, const detail::StagePlan& plan,
                  const detail::SourceRows& source) {
  const auto found = std::ranges::find_if(fusion.of_rows, [&](std::size_t c) {
    return c < plan.sources && c != plan.axis && source.columns[c].is_common;
  });
  return found == fusion.of_rows.end() || source.per_fit > kCommonStage ? -1 : *found;
}

std::string fused_columns_source(const detail::Fusion& fusion, const detail::Stages& stages,
                                 const detail::SourceRows& source) {
  const auto plan = plan_of(stages);
  std::string text;
  int to = 0;
  const auto add = [&](const std::string& value) {
    text += fmt::format("  columns[{}] = {};\n", to++, value);
  };
  for (const std::size_t c : fusion.of_rows) {
    if (c == plan->sources + core::kPositionColumn) {
      add("row");
    } else if (std::cmp_equal(c, staged_source(fusion, *plan, source))) {
      add("source_stage[row]");
    } else if ((c == plan->axis && plan->needs_even_axis) || c > plan->sources) {
      // The rows have the axis with its rounding undone, and its steps.
      add(fmt::format("rows.row(row)[{}]", c));
    } else {
      add(fmt::format("core::Column{{sources[{}], false, core::Element({})}}.read<T>({}row)", c,
                      static_cast<int>(source.columns[c].element),
                      source.columns[c].is_common ? "" : "begin + "));
    }
  }
  for (const int c : fusion.of_points)
    add(fmt::format("own[{}]", c > stages.row_column ? fmt::format("{} - Fixed::slot_columns", c)
                                                     : std::to_string(c)));
  return text;
}

}  // namespace superlin::gpu
