// A system's plan as the plain arrays that `core` reads.
#pragma once

#include "program/ode/plan.hpp"
#include "program/stages/views.hpp"

namespace superlin::detail {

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
          .results = views.kept(results)};
}

}  // namespace superlin::detail
