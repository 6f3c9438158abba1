// A system of ODEs as the integrator runs it. core/ode/timetable.hpp says what its further states
// are.
#pragma once

#include "core/ode/integrator.hpp"
#include "program/stages/plan.hpp"

namespace superlin::detail {

struct OdePlan {
  /// It adds the nodes of `arguments` to the model's graph.
  OdePlan(Graph& model, NodeId packed, std::size_t axis, std::size_t variable_count);

  [[nodiscard]] std::vector<std::size_t> moved_by(std::size_t state) const;
  /// One step of Dormand and Prince's pair or, where `is_stiff`, of Rodas4, with its exact
  /// derivatives. A large system has several programs, each for some of the parameters.
  [[nodiscard]] std::shared_ptr<const std::vector<std::unique_ptr<Prepared>>> step(
      bool is_stiff) const;

  /// What is read from the fit's rows, beginning with each state's initial value.
  std::vector<NodeId> arguments;
  double start = 0;
  std::vector<core::DoseSource> doses;
  std::vector<core::SwitchSource> switches;
  std::vector<core::InputSource> inputs;
  std::vector<double> knots;
  /// The states that the model reads, and their columns in the fit's rows.
  std::vector<std::pair<std::size_t, Dual>> results;

  /// State j is the leaf `row_constant` j. The user's states come first, and then the time.
  Graph graph;
  std::vector<NodeId> slopes;
  std::size_t time_state = 0, variables = 0;
  /// A step's columns: each core::StepColumn, each of the user's states' largest size, and each
  /// state. The target's slopes come last, and are not carried.
  Dual target;
  std::vector<Dual> states;
  int first_peak = 0, end_of_carried = 0, width = 0;

 private:
  Artefacts steps_;
};

}  // namespace superlin::detail
