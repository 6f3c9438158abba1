// A control problem as it is stated, before it is divided into intervals.
#pragma once

#include "graph/function.hpp"
#include "superlin/control.hpp"

namespace superlin::detail {

// docs/control.md lists these.
inline constexpr std::size_t kMostControlStates = 64, kMostControls = 64, kMostIntervals = 100'000,
                             kMostIntervalSteps = 100, kMostControlUnknowns = 1'000'000;

/// The graph's `variable` leaves are the controls, the states and the parameters, in that order.
/// Its `column` leaves are the time, then each state at the end, then each sum.
struct ControlModel {
  Graph graph;
  /// The controls, and then the parameters.
  std::vector<std::string> variables, states;
  std::size_t controls = 0, constants = 0, intervals = 0, steps = 1;
  /// kNoNode in a map.
  NodeId duration = kNoNode;
  std::vector<NodeId> initial, dynamics;
  /// What each sum integrates or, in a map, adds up.
  std::vector<NodeId> summands;
  NodeId objective = kNoNode;
  std::vector<Constraint> constraints;
  Artefacts programs;

  [[nodiscard]] std::size_t parameters() const { return variables.size() - controls; }
  [[nodiscard]] bool is_map() const { return duration == kNoNode; }
  NodeId control(std::size_t i) { return graph.leaf(Op::variable, i); }
  NodeId state(std::size_t i) { return graph.leaf(Op::variable, controls + i); }
  NodeId parameter(std::size_t i) { return state(states.size() + i); }
  NodeId time() { return graph.leaf(Op::column, 0); }
  NodeId end_state(std::size_t i) { return graph.leaf(Op::column, 1 + i); }
  NodeId sum(std::size_t k) { return end_state(states.size() + k); }

  /// What a node depends on. `path` is the time or a state.
  struct Reads {
    bool control = false, path = false, end = false, parameter = false;
  };
  [[nodiscard]] Reads reads(NodeId node) const;
  /// Refuses sizes past the limits. It needs no nodes.
  void check_sizes() const;
  /// Refuses parts that depend on what they may not.
  void check_parts() const;
};

struct ControlAccess {
  static const ControlModel& of(const ControlProblem& problem) { return *problem.model_; }
};

}  // namespace superlin::detail
