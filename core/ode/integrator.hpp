// One fit's way through its ODE. Generated code takes the steps and chooses their lengths, for a
// GPU's thread or for all lanes at once. It calls for attention only on reaching its target, which
// is the next event or row, and on a change of method. A fit's bits depend on no other's.
#pragma once

#include "core/ode/timetable.hpp"

namespace superlin::core {

/// A step reads the first of two rows of columns, and writes the second. From kStepLength on they
/// are carried: copied back into the first row after each step.
enum StepColumn {
  /// A StepMethod. A step's code leaves fits of any other method as they are.
  kStepMethod,
  kStepTolerance,
  /// The time to reach, and the longest step on the way.
  kStepTarget,
  kLongestStep,
  /// A StepOutcome, in the second row.
  kStepOutcome,
  /// The length that the error allows.
  kStepLength,
  kStepsLeft,
  /// The explicit steps so far that were held back by stability.
  kStiffSteps,
  kStepColumns
};
enum StepMethod { kAtRest, kExplicitMethod, kStiffMethod };
enum StepOutcome { kGoesOn, kNeedsAttention, kHasFailed };

/// So many steps that stability held back show that a system is stiff.
inline constexpr int kStepsToStiffness = 4;

class IntegratorState {
 public:
  enum Progress { running, finished, failed, out_of_room };

  /// `cells` is a step's first row.
  SUPERLIN_SMALL IntegratorState(const SystemView& system, const FitRows& rows,
                                 Strided<double> cells)
      : system_(system), rows_(rows), cells_(cells), timetable_(system, rows) {}

  /// The cells must be zero. Where it is out of room, needed_room() says how much it needs.
  SUPERLIN_RULE Progress begin(double tolerance, Jump* room, int capacity) {
    // The first step, as a share of the whole time.
    constexpr double kFirstStepShare = 0.003;
    // The steps that are allowed at the usual tolerance, beyond those that the events force.
    constexpr double kUsualTolerance = 1e-5, kMostSteps = 10'000, kStepsForAnEvent = 8;
    const Timetable::Outcome outcome = timetable_.build(room, capacity);
    if (outcome != Timetable::built) return outcome == Timetable::too_long ? out_of_room : failed;
    SUPERLIN_KEEP_LOOP
    for (int state = 0; state < system_.time_state; ++state) {
      const DualColumns from = system_.arguments[state], to = system_.states[state];
      SUPERLIN_KEEP_LOOP
      for (int i = -1; i < system_.states.variables; ++i) {
        if (from.slope(i) >= 0 && to.slope(i) >= 0)
          cells_[to.slope(i)] = rows_.row(0)[from.slope(i)];
      }
      if (is_nan(cells_[to.value()])) return failed;
    }
    // Where close rows set the steps, a tighter tolerance must still shorten them, or a comparison
    // of two tolerances would show nothing of the error.
    const double tightening = greater(kUsualTolerance / tolerance, 1.0);
    double least_steps = 1, left = tightening;
    for (; left >= 10 && left < Tuning<double>::infinity; least_steps *= 2) left /= 100;
    longest_share_ = 1 / least_steps;
    next_jump_ = next_row_ = 0;
    cells_[kStepMethod] = kExplicitMethod;
    cells_[kStepTolerance] = tolerance;
    cells_[kStepLength] = kFirstStepShare * (rows_.axis()[rows_.count() - 1] - system_.start);
    cells_[kStepsLeft] = kMostSteps * root(root(tightening)) +
                         kStepsForAnEvent * least_steps * (timetable_.count() + rows_.count());
    time_column_ = system_.states[system_.time_state].value();
    cells_[time_column_] = system_.start;
    return pass_events();
  }
  [[nodiscard]] SUPERLIN_SMALL int needed_room() const { return timetable_.count(); }

  /// After a step whose outcome was not kGoesOn.
  SUPERLIN_SMALL Progress attend(double outcome) {
    if (outcome == static_cast<double>(kHasFailed)) return rest(failed);
    if (cells_[kStiffSteps] >= kStepsToStiffness) cells_[kStepMethod] = kStiffMethod;
    return pass_events();
  }
  [[nodiscard]] SUPERLIN_SMALL bool is_stiff() const {
    return cells_[kStepMethod] == static_cast<double>(kStiffMethod);
  }

 private:
  SUPERLIN_SMALL Progress rest(Progress progress) {
    cells_[kStepMethod] = kAtRest;
    return progress;
  }

  /// Applies the events and writes the rows that it has reached, and aims at the next.
  SUPERLIN_SMALL Progress pass_events() {
    const double now = cells_[time_column_];
    for (;;) {
      const double row_time = rows_.axis()[next_row_];
      const Jump* jump = next_jump_ < timetable_.count() ? &timetable_[next_jump_] : nullptr;
      if (jump != nullptr &&
          (jump->time > row_time || (jump->time == row_time && jump->order > 2 * next_row_)))
        jump = nullptr;
      const double target = jump != nullptr ? jump->time : row_time;
      if (aim_slopes(jump) || target > now) {
        cells_[kStepTarget] = target;
        cells_[kLongestStep] = (target - now) * longest_share_;
        return running;
      }
      if (jump != nullptr) {
        apply(*jump);
        ++next_jump_;
        continue;
      }
      const Strided<double> row = rows_.row(next_row_);
      for (const ColumnCopy& copy : system_.copies) row[copy.to] = cells_[copy.from];
      if (++next_row_ == rows_.count()) return rest(finished);
    }
  }

  /// Returns whether the target's slopes differ from the time's. The states' slopes follow the
  /// time as the parameters move it, so an event at the same time then needs a step of length 0.
  SUPERLIN_SMALL bool aim_slopes(const Jump* jump) {
    bool differ = false;
    for (const int i : system_.timing) {
      const double slope = jump != nullptr ? timetable_.slope(jump->of_time, jump->row, i) : 0;
      cells_[system_.target.slope(i)] = slope;
      differ = differ || slope != cells_[system_.states[system_.time_state].slope(i)];
    }
    return differ;
  }

  SUPERLIN_RULE void apply(const Jump& jump) {
    const DualColumns state = system_.states[jump.state];
    const auto change = [&](int column, double by) {
      cells_[column] = jump.is_knot ? by : cells_[column] + by;
    };
    change(state.value(), jump.amount);
    if (jump.is_knot) change(system_.states[jump.state + 1].value(), jump.slope);
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < system_.states.variables; ++i) {
      if (state.slope(i) >= 0)
        change(state.slope(i), timetable_.slope(jump.of_amount, jump.row, i));
    }
  }

  const SystemView& system_;
  const FitRows& rows_;
  Strided<double> cells_;
  Timetable timetable_;
  int next_jump_ = 0, next_row_ = 0, time_column_ = 0;
  /// Of the way to a target.
  double longest_share_ = 1;
};

}  // namespace superlin::core
