// A dynamic system as the integrator reads it. Time, each infusion's rate, each switch's mode and
// each measured input are further states, so whatever happens at an instant is a jump of a state.
#pragma once

#include "core/stages/rows.hpp"

// A kernel that keeps a step's columns in registers defines SUPERLIN_SYSTEMS_IN_REGISTERS. The
// loops over a system's states and slopes are then written out, so that each column's number is a
// constant.
#ifdef SUPERLIN_SYSTEMS_IN_REGISTERS
#define SUPERLIN_BY_COLUMN _Pragma("unroll")
#else
#define SUPERLIN_BY_COLUMN SUPERLIN_KEEP_LOOP
#endif

namespace superlin::core {

/// Such a kernel has no probes, no steady doses, no rest and no runs.
#ifdef SUPERLIN_SYSTEMS_IN_REGISTERS
inline constexpr bool kSystemsInRegisters = true;
#else
inline constexpr bool kSystemsInRegisters = false;
#endif

/// A program reads the first of two rows of columns, and writes the second. From kStepLength on, a
/// step's columns are carried: copied back into the first row.
enum StepColumn {
  /// A StepMethod. A step's code leaves fits of any other method as they are.
  kStepMethod,
  kStepTolerance,
  /// The time to reach, and the longest step on the way.
  kStepTarget,
  kLongestStep,
  /// Times that are closer than this count as one instant.
  kTimeResolution,
  /// In the second row: a StepOutcome, and the length of the step that was tried.
  kStepOutcome,
  kTriedLength,
  /// The length that the error allows.
  kStepLength,
  kStepsLeft,
  /// The explicit steps so far that were held back by stability.
  kStiffSteps,
  kStepColumns
};
/// The probe takes no step. It evaluates the switches, and the amounts that depend on states.
enum StepMethod { kIdle, kExplicitMethod, kStiffMethod, kProbe };
/// After kMayCross the step was not taken, as a switch may turn within it.
enum StepOutcome { kGoesOn, kNeedsAttention, kMayCross, kHasFailed };

/// So many steps that stability held back show that a system is stiff.
inline constexpr int kStepsToStiffness = 4;
/// A state's error is relative, down to these shares of its own largest size and of all states'.
inline constexpr double kShareOfPeak = 1e-6, kShareOfAll = 1e-12, kLeastSize = 1e-100;
inline constexpr int kMostDoses = 100'000, kMostCrossings = 20'000;

/// A `dose` or a `set`. From `amount` to `is_present` it names the system's arguments.
struct EventSource {
  enum Schedule { once, by_row, once_if_constant, triggered };

  Schedule schedule;
  /// `rate_state` is 0 where it is no infusion.
  int state, rate_state;
  bool sets;
  int amount, at, over, every, count, steady, is_present;
  /// The columns that it reads, in SystemView::event_columns.
  int first_column, columns;
  /// Where the amount depends on states: its number among the probe's amounts, or else -1.
  int probed;
  /// The switch that triggers it, and whether that does so by being true at the start.
  int trigger;
  bool initially;
};

/// A state that jumps from 0 to 1 at a time that is known beforehand.
struct TimedSwitch {
  int state, at;
};

/// A line through a column or, where `knots` is above 0, through a table. Its slope is the state
/// after its own. A held column has none, and `column` is then an argument.
struct InputSource {
  int state, shift, column;
  bool is_held;
  /// The table's places, and then its values, from `first_knot` on in SystemView::knots.
  int first_knot, knots;
};

enum Triggering { kNotTriggered, kTurnedTrue, kBeganTrue };

/// A switch's columns. Its mode holds while its level, a function of the states, stays between the
/// two bounds. A step writes the level and its rate of change at both its ends, and the probe those
/// of the present as kLevel and kRate.
enum SwitchColumn {
  kLowerBound,
  kUpperBound,
  /// A Triggering, until its events have been applied.
  kHasTriggered,
  kLevelBefore,
  kRateBefore,
  kLevel,
  kRate,
  /// Levels that differ by less than these are the same, but for rounding or the step's error.
  kLevelRounding,
  kLevelError,
  kSwitchColumns
};

/// A measured curve's piece has its origin and four coefficients.
inline constexpr int kPieceNumbers = 5;

/// A choice in the right side, or a trigger, whose time must be found on the way.
struct SwitchSource {
  /// The mode is 1 where the level is above 0, or at least 0; the level rounded to a whole number;
  /// or the number of a measured curve's piece, whose origin and four coefficients follow it.
  enum Kind { above, at_least, floor, ceiling, nearest, piece };

  Kind kind;
  int state, first_column;
  /// The right side jumps there, or an event follows, so the derivatives of its time count.
  bool is_abrupt;
  /// It is a trigger, or a part of one.
  bool is_trigger;
  /// The level of a later switch reads its mode.
  bool is_nested;
  /// The curve's places, and then each piece's five numbers, from `first_knot` on in
  /// SystemView::knots.
  int first_knot, knots;
};

/// Two columns, states or arguments, of which the first takes the value of the second.
struct Copy {
  int to, from;
};

/// The user's states come first, and then the time.
struct SystemView {
  double start, longest_step;
  bool starts_steady;
  /// The column of the fit's rows that has their times.
  int clock;
  int time_state, state_count;
  /// States that are 1 during the rest before the start, and while the inputs stand still; or 0.
  int resting_state, holding_state;
  /// Where the right side reads the time beside a steady dose: the state by which that is set back.
  int setback_state;
  /// In the fit's rows. The first are the user's states' initial values.
  DualList arguments;

  /// These are in a step's columns. With a steady dose, the slopes by the parameters are followed
  /// by those by each of the user's states at the beginning of an interval.
  DualList states;
  DualColumns target;
  /// In the second row: each switch's level, and each amount that the probe gives.
  DualList levels, amounts;
  /// A copy of the user's states, for the search for rest, which has further columns to work in.
  DualList saved;
  int first_peak, first_scratch;

  Listed<EventSource> events;
  Listed<TimedSwitch> timed_switches;
  Listed<InputSource> inputs;
  Listed<SwitchSource> switches;
  const int* event_columns;
  const double* knots;
  /// States that take an argument's value: at a dose's row, and for a whole run. And those that
  /// keep another's from before an instant.
  Listed<Copy> operands, run_constants, snapshots;
  /// The slopes by which the time of an event can move.
  Listed<int> timing;
  /// The columns of the fit's rows that take those of a step.
  Listed<Copy> results;
  /// Runs that agree in the first, which are columns of their rows, have the same rest before the
  /// start. It leaves its result in the second, which are a step's. Empty where no two can agree.
  Listed<int> rest_causes, rest_effects;
};

struct OdeFailure {
  enum Kind {
    none,
    initial_value,
    no_progress,
    too_many_steps,
    endless_events,
    no_rest,
    no_steady_cycle,
    drifting_cycle,
    time_order,
    no_input,
    dose_value,
    dose_time,
    dose_length,
    dose_interval,
    dose_steady,
    too_many_doses
  };

  Kind kind = none;
  double time = 0;
  /// Among the fit's rows in their order, or -1.
  int row = -1;
};

/// One fit's view of a step's two rows.
class SystemCells {
 public:
  SUPERLIN_SMALL SystemCells(const SystemView& system, Strided<double> cells, int width)
      : system(system), cells_(cells), width_(width) {}

  SUPERLIN_SMALL double& operator[](int column) const { return cells_[column]; }
  [[nodiscard]] SUPERLIN_SMALL double written(int column) const { return cells_[width_ + column]; }
  [[nodiscard]] SUPERLIN_SMALL Strided<double> first_row() const { return cells_; }
  [[nodiscard]] SUPERLIN_SMALL Strided<double> second_row() const { return cells_ + width_; }
  [[nodiscard]] SUPERLIN_SMALL double& state(int number) const {
    return cells_[system.states[number].value()];
  }

  /// `to` takes the value of `from`, and its slopes, of which it has `given`. With `adds` it takes
  /// their sum.
  SUPERLIN_RULE void assign(DualColumns to, Strided<double> source, DualColumns from, int given,
                            bool adds = false) const {
    SUPERLIN_BY_COLUMN
    for (int i = -1; i < system.states.variables; ++i) {
      if (to.slope(i) < 0) continue;
      const double value = i < given && from.slope(i) >= 0 ? source[from.slope(i)] : 0;
      cells_[to.slope(i)] = adds ? cells_[to.slope(i)] + value : value;
    }
  }
  SUPERLIN_SMALL void copy(DualColumns to, DualColumns from) const {
    assign(to, cells_, from, system.states.variables);
  }
  /// The state becomes a number that no parameter moves.
  SUPERLIN_SMALL void fix(int number, double value) const {
    const DualColumns to = system.states[number];
    SUPERLIN_BY_COLUMN
    for (int i = -1; i < system.states.variables; ++i) {
      if (to.slope(i) >= 0) cells_[to.slope(i)] = i < 0 ? value : 0;
    }
  }

  const SystemView& system;

 private:
  Strided<double> cells_;
  int width_;
};

}  // namespace superlin::core
