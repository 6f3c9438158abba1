#include "model/ode/system.hpp"

#include <algorithm>
#include <cmath>
#include <set>

#include "base/refuse.hpp"

namespace superlin {
namespace detail {
namespace {

SystemEvent event_of(const Dose& dose, std::size_t states, Graph& graph) {
  if (dose.state >= states) refuse("a dose goes into state {}, of {}", dose.state, states);
  const auto node = [&](const Expr& part) { return node_of(part, graph); };
  return {
      dose.state,
      dose.sets,
      {node(dose.amount), node(dose.at.value_or(std::nan(""))), node(dose.over), node(dose.every),
       node(dose.count), node(dose.rate), node(dose.steady),
       node(dose.when ? select(*dose.when, 1, 0) : std::nan("")), node(dose.initially ? 1 : 0)}};
}

}  // namespace

bool is_given(const Graph& graph, NodeId part) {
  return !std::isnan(graph.constant_value(part).value_or(0));
}

NodeId pack_system(Graph& graph, const DynamicSystem& system) {
  if (system.slopes.size() > kMostStates)
    refuse("the system has {} states; the limit is {}", system.slopes.size(), kMostStates);
  const std::array settings{graph.constant(system.start), graph.constant(system.longest_step),
                            graph.constant(system.starts_steady ? 1 : 0),
                            system.clock == kNoNode ? graph.constant(0) : system.clock,
                            system.runs == kNoNode ? graph.constant(0) : system.runs};
  std::vector<NodeId> parts{list_of(graph, settings), list_of(graph, system.slopes),
                            list_of(graph, system.initial)};
  for (const SystemEvent& event : system.events) {
    std::vector<NodeId> own{graph.constant(static_cast<double>(event.state)),
                            graph.constant(event.sets ? 1 : 0)};
    own.insert(own.end(), event.parts.begin(), event.parts.end());
    parts.push_back(list_of(graph, own));
  }
  return list_of(graph, parts);
}

DynamicSystem unpack_system(const Graph& graph, NodeId packed) {
  const std::vector<NodeId> parts = items_of(graph, packed), settings = items_of(graph, parts[0]);
  DynamicSystem system{.start = graph[settings[0]].value,
                       .longest_step = graph[settings[1]].value,
                       .starts_steady = graph.is(settings[2], 1),
                       .clock = graph[settings[3]].op == Op::column ? settings[3] : kNoNode,
                       .runs = graph[settings[4]].op == Op::column ? settings[4] : kNoNode,
                       .slopes = items_of(graph, parts[1]),
                       .initial = items_of(graph, parts[2])};
  for (const NodeId list : std::span(parts).subspan(3)) {
    const std::vector<NodeId> own = items_of(graph, list);
    SystemEvent& event = system.events.emplace_back();
    event.state = graph[own[0]].index();
    event.sets = graph.is(own[1], 1);
    std::copy(own.begin() + 2, own.end(), event.parts.begin());
  }
  return system;
}

std::vector<DynamicSystem> systems_under(const Graph& graph, std::span<const NodeId> roots) {
  std::set<NodeId> seen;
  std::vector<DynamicSystem> systems;
  for (const NodeId id : graph.reachable(roots)) {
    if (graph[id].op == Op::solution && seen.insert(graph[id].operands[1]).second)
      systems.push_back(unpack_system(graph, graph[id].operands[1]));
  }
  return systems;
}

}  // namespace detail

std::vector<Expr> special::solve_ode(const Expr& time, const OdeSystem& system) {
  using detail::Op;
  using detail::refuse;
  const auto graph = detail::graph_of({&time, 1});
  if (!graph || (*graph)[node_of(time, *graph)].op != Op::column)
    refuse("the time of an ODE is one of the model's predictors");
  const std::size_t count = system.initial.size();
  detail::DynamicSystem nodes{.start = system.start,
                              .longest_step = system.longest_step.value_or(HUGE_VAL),
                              .starts_steady = static_cast<bool>(system.start_steady),
                              .clock = node_of(time, *graph)};
  if (!(nodes.longest_step > 0))
    refuse("longest_step = {}: it must be above 0", nodes.longest_step);
  if (system.restart_by) {
    nodes.runs = node_of(*system.restart_by, *graph);
    if ((*graph)[nodes.runs].op != Op::column || nodes.runs == nodes.clock)
      refuse("restart_by is one of the model's predictors, and not the time");
  }
  const Symbols y = make_symbols(graph, Op::row_constant, count);
  const Symbols slopes = system.slopes(y),
                at_rest = nodes.starts_steady ? system.start_steady(y) : slopes;
  for (const Symbols* given : {&slopes, &at_rest}) {
    if (given->size() != count)
      refuse("the system has {} initial values and {} slopes", count, given->size());
  }
  const Expr is_resting = expr_of(graph, graph->leaf(Op::row_constant, count));
  for (std::size_t k = 0; k < count; ++k) {
    nodes.slopes.push_back(node_of(operate(Op::select, is_resting, at_rest[k], slopes[k]), *graph));
    nodes.initial.push_back(node_of(system.initial[k], *graph));
  }
  for (const auto& doses : {system.doses, system.events ? system.events(y) : std::vector<Dose>()}) {
    for (const Dose& dose : doses) nodes.events.push_back(detail::event_of(dose, count, *graph));
  }
  const Expr packed = expr_of(graph, pack_system(*graph, nodes));
  std::vector<Expr> states;
  for (std::size_t k = 0; k < count; ++k)
    states.push_back(operate(Op::solution, static_cast<double>(k), packed));
  return states;
}

}  // namespace superlin
