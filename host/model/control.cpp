#include "model/control.hpp"

#include "base/limits.hpp"
#include "base/refuse.hpp"
#include "base/text.hpp"

namespace superlin::detail {

ControlModel::Reads ControlModel::reads(NodeId node) const {
  Reads found;
  for (const NodeId id : graph.reachable({&node, 1})) {
    const Node& leaf = graph[id];
    if (is_stage(leaf.op)) refuse("measured curves, operators and ODEs are for the model of a fit");
    if (leaf.op != Op::column && leaf.op != Op::variable) continue;
    const auto index = static_cast<std::size_t>(leaf.index());
    if (leaf.op == Op::column) {
      (index == 0 ? found.path : found.end) = true;
    } else {
      (index < controls                   ? found.control
       : index < controls + states.size() ? found.path
                                          : found.parameter) = true;
    }
  }
  return found;
}

void ControlModel::check_sizes() const {
  if (intervals == 0 || intervals > kMostIntervals)
    refuse("count = {}: there must be at least 1 interval, and the limit is {}", intervals,
           kMostIntervals);
  if (steps == 0 || steps > kMostIntervalSteps)
    refuse("steps = {}: there must be at least 1, and the limit is {}", steps, kMostIntervalSteps);
  if (controls == 0 || controls > kMostControls)
    refuse("there are {} controls: there must be at least 1, and the limit is {}", controls,
           kMostControls);
  if (states.empty())
    refuse(
        "a control problem needs a state, with a derivative such as x' = u or a map such as "
        "x(t+1) = x + u");
  if (states.size() + parameters() > kMostControlStates)
    refuse("there are {} states and free parameters, and the limit is {}",
           states.size() + parameters(), kMostControlStates);
  if (const std::size_t unknowns = intervals * (controls + states.size());
      unknowns > kMostControlUnknowns)
    refuse("{} intervals make {} unknown controls and states, and the limit is {}", intervals,
           unknowns, kMostControlUnknowns);
}

void ControlModel::check_parts() const {
  const auto is_fixed = [&](NodeId node) {
    const Reads found = reads(node);
    return !found.control && !found.path && !found.end;
  };
  if (!is_map() && !is_fixed(duration))
    refuse("the duration may depend only on constants and free parameters");
  if (const auto length = is_map() ? std::nullopt : graph.constant_value(duration);
      length && !(*length > 0 && *length < HUGE_VAL))
    refuse("the duration is {}: it must be above 0, and finite", *length);
  for (std::size_t i = 0; i < states.size(); ++i) {
    if (!is_fixed(initial[i]))
      refuse("the initial value of {} may depend only on constants and free parameters",
             printable(states[i]));
    if (reads(dynamics[i]).end)
      refuse("the dynamics of {} cannot use an end value or a sum", printable(states[i]));
  }
  for (const NodeId summand : summands) {
    if (reads(summand).end) refuse("an integral or a total cannot hold an end value or another");
  }
  if (const Reads found = reads(objective); found.control || found.path)
    refuse(
        "the cost may use a control, a state or the time only inside {}(), or a state's end "
        "value, as in {}({})",
        is_map() ? "total" : "integral", printable(states[0]), is_map() ? "N" : "T");
  if (constraints.size() > kMaxConstraints)
    refuse("the constraints exceed the limit of {}", kMaxConstraints);
  for (std::size_t k = 0; k < constraints.size(); ++k) {
    const Reads found = reads(constraints[k].gap);
    if (found.end && (found.control || found.path))
      refuse(
          "constraint {} has both an end value and a value along the path: give the end value "
          "a free parameter, and constrain the two to be equal",
          k + 1);
  }
}

}  // namespace superlin::detail
