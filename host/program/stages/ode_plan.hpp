// A system of ODEs as the integrator runs it. Time, each infusion's rate, each switch and each
// measured input are further states, so that all that happens is a jump of a state at some time.
#pragma once

#include "program/stages/plan.hpp"

namespace superlin::detail {

/// A step's program reads the first of two rows, and writes the second. After these columns come
/// the length's slopes, and then all that is carried from step to step.
enum StepColumn {
  kStepLength,
  kIsStepping,
  kStepTolerance,
  kStepError,
  kStepFactor,
  kStepStiffness,
  kStepColumns
};

struct OdePlan {
  /// It adds the nodes of `arguments` to the model's graph.
  OdePlan(Graph& model, NodeId packed, std::size_t axis, std::size_t variable_count);

  [[nodiscard]] std::vector<std::size_t> moved_by(std::size_t state) const;
  /// One step of Dormand and Prince's pair or, where `is_stiff`, of Rodas4, with its exact
  /// derivatives. A large system has several programs, each for some of the parameters.
  [[nodiscard]] std::shared_ptr<const std::vector<std::unique_ptr<Prepared>>> step(
      bool is_stiff) const;

  /// What is read from the fit's rows. Other members name these by their index.
  std::vector<NodeId> arguments;
  struct Dose {
    std::size_t state, rate_state;
    bool is_by_row;
    std::size_t amount, at, over, every, count, is_present;
  };
  struct Switch {
    std::size_t state, at;
  };
  /// A line through a column or a table. Its slope is the state after its own.
  struct Input {
    std::size_t state, shift, column;
    std::shared_ptr<const NumberTable> table;
  };
  double start = 0;
  std::vector<std::size_t> initial;
  std::vector<Dose> doses;
  std::vector<Switch> switches;
  std::vector<Input> inputs;
  /// The states that the model reads, and their columns in the fit's rows.
  std::vector<std::pair<std::size_t, Dual>> results;

  /// State j is the leaf `row_constant` j. The user's states come first, and then the time.
  Graph graph;
  std::vector<NodeId> slopes;
  std::size_t time_state = 0, variables = 0;
  /// The columns of a step: its length, each state, and each of the user's states' largest size.
  Dual length;
  std::vector<Dual> states;
  int first_carried = 0, first_peak = 0, width = 0;

 private:
  Artefacts steps_;
};

}  // namespace superlin::detail
