// A dynamic system as the integrator runs it. core/ode/system.hpp says what its further states are.
#pragma once

#include "core/ode/system.hpp"
#include "model/ode/system.hpp"
#include "program/stages/plan.hpp"

namespace superlin::detail {

/// The argument of a function that can make a pulse. A step may change it only so far.
struct Pace {
  /// Of a sine; of a function that changes near 0, as exp and tanh do; or a divisor.
  enum class Kind { angle, exponent, divisor };
  Kind kind;
  NodeId node;
};

/// A system in which each choice has become a switch, and each column an input.
struct SystemParts {
  double start = 0, longest_step = 0;
  bool starts_steady = false, has_steady_doses = false;
  std::size_t clock = 0;
  /// The column of `restart by`, or -1.
  int runs = -1;
  /// In the model's graph: what is read from the fit's rows, beginning with the initial values.
  std::vector<NodeId> arguments;
  /// What it asks of the table.
  std::vector<core::RowRule> rules;

  /// These are as in core::SystemView.
  std::size_t time_state = 0;
  int resting_state = 0, holding_state = 0, setback_state = 0;
  std::vector<core::EventSource> events;
  std::vector<core::TimedSwitch> timed_switches;
  std::vector<core::InputSource> inputs;
  std::vector<core::SwitchSource> switches;
  std::vector<int> event_columns;
  std::vector<double> knots;
  std::vector<core::Copy> operands, run_constants, snapshots;
  /// The arguments that decide the rest before the start, where runs may have that in common.
  std::vector<int> rest_arguments;

  /// State j is the leaf `row_constant` j. The user's states come first, and then the time.
  Graph graph;
  /// Each state's right side, each switch's level, and the amounts that depend on states.
  std::vector<NodeId> slopes, level_nodes, amount_nodes;
  std::vector<Pace> paces;
  /// A state may stay at 0 until the time sets it going.
  bool may_start_late = false;
  /// By state: it grows in proportion to itself, and can do so again after it has all but died out.
  /// Its error is then relative however small it is.
  std::vector<bool> may_regrow;
};

/// It adds the nodes of the arguments to the model's graph.
SystemParts read_system(Graph& model, const DynamicSystem& system, std::size_t axis,
                        const RecordColumns& records);

/// The leaves `row_constant` under a node, in order.
std::vector<std::size_t> states_under(const Graph& graph, NodeId root);

using Programs = std::vector<std::unique_ptr<Prepared>>;

struct OdePlan : SystemParts {
  OdePlan(SystemParts parts, const Graph& model, std::size_t variable_count, bool has_slopes);

  /// The directions in which the state has a slope: its parameters, and then any states.
  [[nodiscard]] std::vector<std::size_t> moved_by(std::size_t state) const;
  /// The probe, or one step of Dormand and Prince's pair or of Rodas4, with exact derivatives. With
  /// `loops`, a step's one program runs over `looped`, and has the cells in its frame. Otherwise it
  /// is written out for each direction, in several programs if it is large.
  [[nodiscard]] std::shared_ptr<const Programs> programs(core::StepMethod method,
                                                         bool loops = false) const;
  [[nodiscard]] bool needs_probe() const { return !switches.empty() || !amount_nodes.empty(); }

  /// The states that the model reads, and their columns in the fit's rows.
  std::vector<std::pair<std::size_t, Dual>> results;
  /// The parameters; with a steady dose, the directions also count the user's states.
  std::size_t variables = 0, directions = 0;
  /// For each state, those that its right side reads.
  std::vector<std::vector<std::size_t>> reads;

  /// A step's columns: each core::StepColumn, each of the user's states' largest size, the states
  /// and their slopes, and then all that is not carried.
  Dual target;
  std::vector<Dual> states, saved, levels, amounts;
  int first_peak = 0, first_scratch = 0, end_of_carried = 0, width = 0;
  /// A large system's slopes lie in a row of columns for each of these directions: those of the
  /// states that move, and then the target's.
  std::vector<std::size_t> looped, moving_states;
  int first_looped = 0;

 private:
  Artefacts programs_;
};

Programs write_step(const OdePlan& plan, bool is_stiff, bool loops);
Programs write_probe(const OdePlan& plan);

}  // namespace superlin::detail
