#include "cuda/resident/stages/systems.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cmath>

#include "program/ode/view.hpp"

namespace superlin::gpu {
namespace {

/// Beyond so many columns that a step carries, its stages no longer fit in registers.
constexpr int kMostCarriedColumns = 40;

/// A row at the time `inf` asks for the system at rest.
bool has_row_at_rest(const detail::Batch& batch, std::size_t clock) {
  const detail::SourceRows& source = *batch.observations.source;
  const core::Column& times = source.columns[clock];
  const std::size_t fits = times.is_common ? 1 : batch.problems / batch.group();
  for (std::size_t k = 0; k < fits; ++k) {
    const std::size_t fit = batch.observations.number(k);
    const core::Column own = source.values(times, fit);
    for (std::size_t row = 0; row < source.size(fit); ++row) {
      if (std::isinf(own[row])) return true;
    }
  }
  return false;
}

}  // namespace

bool has_systems_in_registers(const detail::StagePlan& plan, const detail::Batch& batch) {
  return plan.has(detail::Op::solution) && plan.runs < 0 &&
         std::ranges::all_of(plan.steps, [&](const detail::StageStep& step) {
           const detail::OdePlan* ode = step.ode.get();
           return ode == nullptr ||
                  (!ode->needs_probe() && !ode->has_steady_doses && !ode->starts_steady &&
                   ode->snapshots.empty() && ode->end_of_carried <= kMostCarriedColumns &&
                   ode->clock < plan.sources && !has_row_at_rest(batch, ode->clock));
         });
}

std::string constant_columns_source(const detail::StagePlan& plan, const detail::StageStep& step) {
  detail::ViewMemory memory;
  const core::SystemView system = view_of_system(step, detail::StageViews(plan, memory));
  std::string source = fmt::format(
      "  system.clock = {}, system.time_state = {}, system.state_count = {};\n"
      "  system.starts_steady = false, system.switches.count = system.snapshots.count = 0;\n",
      system.clock, system.time_state, system.state_count);
  // An array needs one element at least.
  const auto add = [&](const char* name, const char* type, const auto& items, int count) {
    source +=
        fmt::format("  static constexpr {0} {1}[] = {{{2}}};\n  system.{1} = {{{1}{3}}};\n", type,
                    name, items.empty() ? "{}" : fmt::format("{}", fmt::join(items, ",")),
                    count < 0 ? "" : fmt::format(", {}", count));
  };
  const auto add_duals = [&](const char* name, const core::DualList& list, std::size_t count) {
    add(name, "int", std::span(list.columns, count * (list.variables + 1)), list.variables);
  };
  add_duals("arguments", system.arguments, step.inputs.size());
  add_duals("states", system.states, system.state_count);
  add("target", "int", std::span(system.target.columns, step.ode->target.slopes.size() + 1), -1);
  add("timing", "int", std::span(system.timing.begin(), system.timing.end()), system.timing.count);
  std::vector<std::string> results;
  for (const core::Copy& copy : system.results)
    results.push_back(fmt::format("{{{},{}}}", copy.to, copy.from));
  add("results", "core::Copy", results, system.results.count);
  return source;
}

}  // namespace superlin::gpu
