#include "program/ode/plan.hpp"

#include <fmt/format.h>

#include <set>

namespace superlin::detail {
namespace {

/// From so many slopes on, a loop over the directions is quicker than code for each, if it is at
/// least this full. From kMostWrittenSlopes on, that code would take too long to write.
constexpr std::size_t kLeastLoopedSlopes = 100, kMostWrittenSlopes = 1000;
constexpr double kLeastLoopedShare = 0.6;

using Directions = std::set<std::size_t>;

void add_parameters(const Graph& graph, NodeId root, Directions& found) {
  for (const std::size_t i : variables_under(graph, root)) found.insert(i);
}

/// For each state, the directions that can move it.
std::vector<Directions> find_dependences(const Graph& model, const OdePlan& plan, bool has_slopes) {
  const std::size_t time = plan.time_state;
  std::vector<Directions> moved(plan.slopes.size());
  std::vector<std::vector<std::size_t>> followers(moved.size());
  const auto add = [&](std::size_t state, std::initializer_list<int> arguments) {
    for (const int argument : arguments)
      add_parameters(model, plan.arguments[argument], moved[state]);
  };
  const auto follow = [&](std::size_t state, NodeId root) {
    add_parameters(plan.graph, root, moved[state]);
    for (const std::size_t other : states_under(plan.graph, root))
      followers[other].push_back(state);
  };
  for (std::size_t state = 0; state < moved.size(); ++state) {
    if (state < time) add(state, {static_cast<int>(state)});
    if (state < time && plan.has_steady_doses) moved[state].insert(plan.variables + state);
    if (plan.graph.is(plan.slopes[state], 0)) continue;
    followers[time].push_back(state);
    follow(state, plan.slopes[state]);
  }
  for (const core::EventSource& event : plan.events) {
    add(event.state, {event.amount});
    if (event.probed >= 0) follow(event.state, plan.amount_nodes[event.probed]);
    if (event.rate_state > 0) add(event.rate_state, {event.amount, event.over});
    add(time, {event.at, event.over, event.every});
  }
  for (const core::TimedSwitch& turn : plan.timed_switches) add(time, {turn.at});
  for (const core::InputSource& input : plan.inputs) add(time, {input.shift});
  for (std::size_t k = 0; k < plan.switches.size(); ++k) {
    if (plan.switches[k].is_abrupt) follow(time, plan.level_nodes[k]);
  }
  for (const auto& [state, argument] : plan.operands) add(state, {argument});
  for (const auto& [copy, state] : plan.snapshots) followers[state].push_back(copy);

  std::vector<std::pair<std::size_t, std::size_t>> open;
  for (std::size_t state = 0; state < moved.size(); ++state) {
    if (!has_slopes) std::erase_if(moved[state], [&](std::size_t i) { return i < plan.variables; });
    for (const std::size_t i : moved[state]) open.emplace_back(state, i);
  }
  while (!open.empty()) {
    const auto [state, i] = open.back();
    open.pop_back();
    for (const std::size_t other : followers[state]) {
      if (moved[other].insert(i).second) open.emplace_back(other, i);
    }
  }
  return moved;
}

}  // namespace

std::vector<std::size_t> states_under(const Graph& graph, NodeId root) {
  std::vector<std::size_t> found;
  for (const NodeId id : graph.reachable({&root, 1})) {
    if (graph[id].op == Op::row_constant) found.push_back(graph[id].index());
  }
  std::ranges::sort(found);
  return found;
}

OdePlan::OdePlan(SystemParts parts, const Graph& model, std::size_t variable_count, bool has_slopes)
    : SystemParts(std::move(parts)),
      variables(variable_count),
      directions(variables + (has_steady_doses ? time_state : 0)),
      first_peak(core::kStepColumns),
      width(first_peak + static_cast<int>(time_state)) {
  for (const NodeId slope : slopes) reads.push_back(states_under(graph, slope));
  const std::vector<Directions> moved = find_dependences(model, *this, has_slopes);
  const auto allocate = [&](int value, const Directions& by) {
    Dual dual{value, std::vector(directions, -1)};
    for (const std::size_t i : by) dual.slopes[i] = width++;
    return dual;
  };

  Directions all;
  std::size_t count = 0;
  for (std::size_t state = 0; state < moved.size(); ++state) {
    states.push_back(allocate(width++, {}));
    if (!moved[state].empty()) moving_states.push_back(state);
    all.insert(moved[state].begin(), moved[state].end());
    count += moved[state].size();
  }
  const double share = static_cast<double>(count) / static_cast<double>(std::max<std::size_t>(
                                                        all.size() * moving_states.size(), 1));
  target = allocate(core::kStepTarget, {});
  if (count >= (share >= kLeastLoopedShare ? kLeastLoopedSlopes : kMostWrittenSlopes)) {
    looped.assign(all.begin(), all.end());
    first_looped = width;
    for (const std::size_t i : looped) {
      const auto next_column = [&](std::size_t state) {
        return moved[state].contains(i) ? width++ : (++width, -1);
      };
      for (const std::size_t state : moving_states) states[state].slopes[i] = next_column(state);
      target.slopes[i] = next_column(time_state);
    }
    end_of_carried = width;
  } else {
    for (const std::size_t state : moving_states)
      states[state] = allocate(states[state].value, moved[state]);
    end_of_carried = width;
    target = allocate(core::kStepTarget, moved[time_state]);
  }

  const auto directions_of = [&](NodeId root) {
    Directions by;
    if (has_slopes) add_parameters(graph, root, by);
    for (const std::size_t state : states_under(graph, root))
      by.insert(moved[state].begin(), moved[state].end());
    return by;
  };
  for (std::size_t k = 0; k < switches.size(); ++k) {
    switches[k].first_column = std::exchange(width, width + core::kSwitchColumns);
    levels.push_back(
        allocate(switches[k].first_column + core::kLevel,
                 switches[k].is_abrupt ? directions_of(level_nodes[k]) : Directions()));
  }
  for (const NodeId amount : amount_nodes)
    amounts.push_back(allocate(width++, directions_of(amount)));
  // Any table may have a row at infinity.
  for (std::size_t state = 0; state < time_state; ++state)
    saved.push_back(allocate(width++, moved[state]));
  first_scratch = width;
  width +=
      static_cast<int>(std::max(variables, has_steady_doses ? time_state * (time_state + 2) : 0));
}

std::vector<std::size_t> OdePlan::moved_by(std::size_t state) const {
  std::vector<std::size_t> found;
  for (std::size_t i = 0; i < directions; ++i) {
    if (states[state].slopes[i] >= 0) found.push_back(i);
  }
  return found;
}

std::shared_ptr<const Programs> OdePlan::programs(core::StepMethod method, bool loops) const {
  return programs_.get<Programs>(fmt::format("{} {}", static_cast<int>(method), loops), [&] {
    return std::make_shared<Programs>(method == core::kProbe
                                          ? write_probe(*this)
                                          : write_step(*this, method == core::kStiffMethod, loops));
  });
}

}  // namespace superlin::detail
