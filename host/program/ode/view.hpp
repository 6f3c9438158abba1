// A system's plan as the plain arrays that `core` reads.
#pragma once

#include "program/ode/plan.hpp"
#include "program/stages/views.hpp"

namespace superlin::detail {

inline void append_columns(const Dual& dual, std::vector<int>& columns) {
  columns.push_back(dual.value);
  std::ranges::copy_if(dual.slopes, std::back_inserter(columns), [](int own) { return own >= 0; });
}

/// The user's states with their peaks, and the switches' modes with their bounds.
inline std::vector<int> effects_of_rest(const OdePlan& ode) {
  std::vector<int> columns;
  for (std::size_t state = 0; state < ode.time_state; ++state) {
    columns.push_back(ode.first_peak + static_cast<int>(state));
    append_columns(ode.states[state], columns);
  }
  for (const core::SwitchSource& own : ode.switches) {
    for (int k = 0; k <= (own.knots > 0 ? core::kPieceNumbers : 0); ++k)
      columns.push_back(ode.states[own.state + k].value);
    for (const int bound : {core::kLowerBound, core::kUpperBound})
      columns.push_back(own.first_column + bound);
  }
  return columns;
}

template <class Memory>
core::SystemView view_of_system(const StageStep& step, StageViews<Memory> views) {
  const OdePlan& ode = *step.ode;
  std::vector<int> timing;
  for (const std::size_t i : ode.moved_by(ode.time_state)) timing.push_back(static_cast<int>(i));
  std::vector<core::Copy> results;
  for (const auto& [state, result] : ode.results) {
    results.push_back({result.value, ode.states[state].value});
    for (std::size_t i = 0; i < ode.variables; ++i) {
      if (result.slopes[i] >= 0) results.push_back({result.slopes[i], ode.states[state].slopes[i]});
    }
  }
  std::vector<int> causes;
  for (const int argument : ode.rest_arguments) append_columns(step.inputs[argument], causes);
  return {.start = ode.start,
          .longest_step = ode.longest_step,
          .starts_steady = ode.starts_steady,
          .clock = static_cast<int>(ode.clock),
          .time_state = static_cast<int>(ode.time_state),
          .state_count = static_cast<int>(ode.states.size()),
          .resting_state = ode.resting_state,
          .holding_state = ode.holding_state,
          .setback_state = ode.setback_state,
          .arguments = views.duals(step.inputs),
          .states = views.duals(ode.states),
          .target = views.duals({&ode.target, 1})[0],
          .levels = views.duals(ode.levels),
          .amounts = views.duals(ode.amounts),
          .saved = views.duals(ode.saved),
          .first_peak = ode.first_peak,
          .first_scratch = ode.first_scratch,
          .events = views.lasting(ode.events),
          .timed_switches = views.lasting(ode.timed_switches),
          .inputs = views.lasting(ode.inputs),
          .switches = views.lasting(ode.switches),
          .event_columns = views.lasting(ode.event_columns).items,
          .knots = views.lasting(ode.knots).items,
          .operands = views.lasting(ode.operands),
          .run_constants = views.lasting(ode.run_constants),
          .snapshots = views.lasting(ode.snapshots),
          .timing = views.kept(timing),
          .results = views.kept(results),
          .rest_causes = views.kept(causes),
          .rest_effects = views.kept(causes.empty() ? causes : effects_of_rest(ode))};
}

}  // namespace superlin::detail
