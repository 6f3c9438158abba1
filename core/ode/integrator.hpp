// One fit's way through its system. Generated code takes the steps and chooses their lengths, for a
// GPU's thread or for all lanes at once. It calls for attention only on reaching its target, which
// is the next event or row, at a switch, and on a change of method. A fit's bits depend on no
// other's.
#pragma once

#include "core/ode/rest.hpp"
#include "core/ode/switches.hpp"
#include "core/ode/timetable.hpp"

namespace superlin::core {

/// An integration is `running` while it waits for a program. It is never left `advancing`.
enum class Progress { running, finished, failed, out_of_room, advancing };

/// A device's kernel leaves out the code for a timetable, for probes and for steady doses, where
/// its system has none.
template <bool kHasJumps = true, bool kHasProbes = true, bool kHasCycles = true>
class IntegratorState {
 public:
  /// `cells` is the first of a step's two rows of `width` columns.
  SUPERLIN_SMALL IntegratorState(const SystemView& system, const FitRows& rows,
                                 Strided<double> cells, int width)
      : system_(system),
        rows_(rows),
        cells_(system, cells, width),
        timetable_(system, rows),
        switches_(cells_),
        rest_(cells_),
        cycle_(cells_),
        time_column_(system.states[system.time_state].value()) {}

  /// The cells must be zero, and attend() comes next.
  SUPERLIN_RULE void begin(double tolerance, Jump* room, int capacity) {
    // The steps that are allowed at the usual tolerance, beyond those that the events force.
    constexpr double kUsualTolerance = 1e-5, kMostSteps = 10'000, kStepsForAnEvent = 8;
    // Where close rows set the steps, a tighter tolerance must still shorten them, or a comparison
    // of two tolerances would show nothing of the error.
    const double tightening = greater(kUsualTolerance / tolerance, 1.0);
    double least_steps = 1, left = tightening;
    for (; left >= 10 && left < Tuning<double>::infinity; least_steps *= 2) left /= 100;
    longest_share_ = 1 / least_steps;
    allowed_steps_ = kMostSteps * root(root(tightening));
    event_steps_ = kStepsForAnEvent * least_steps;
    cells_[kStepTolerance] = tolerance;
    give_room(room, capacity);
    crossings_ = 0, failure_ = {};
    awaited_ = Awaited::nothing;
    keep_to(0, rows_.count(), nullptr, false);
  }
  /// After begin(): it takes only these rows, which are one run. Where `rest` is given, the effects
  /// of the rest before the start are written there or, if they are known, read from there.
  SUPERLIN_SMALL void keep_to(int first, int end, double* rest, bool is_rest_known) {
    next_row_ = occasion_.end = first, end_row_ = end;
    shared_rest_ = rest, is_rest_known_ = is_rest_known;
  }
  /// Where it is out of room, it can go on once it has needed_room().
  SUPERLIN_SMALL void give_room(Jump* room, int capacity) { room_ = room, capacity_ = capacity; }

  /// At the beginning, after a probe, or after a step whose outcome was not kGoesOn.
  SUPERLIN_SMALL Progress attend() {
    if (awaited_ != Awaited::nothing) {
      if (cells_[kStiffSteps] >= kStepsToStiffness) method_ = kStiffMethod;
      const bool has_arrived = cells_.written(kStepOutcome) == static_cast<double>(kNeedsAttention);
      if (awaited_ != Awaited::step || !has_arrived) {
        const Progress progress = kHasProbes ? resume(has_arrived) : interrupt();
        if (progress != advancing) return progress;
      } else if (kHasProbes && meets_trigger_at_row()) {
        return probe(Awaited::probe_for_slopes);
      } else if (const double next = next_plain_row(); !is_nan(next)) {
        write_row();
        return aim_at(next, false);
      }
    }
    return advance();
  }

  /// The program that it waits for.
  [[nodiscard]] SUPERLIN_SMALL int method() const { return static_cast<int>(cells_[kStepMethod]); }
  [[nodiscard]] SUPERLIN_SMALL bool is_rest_known() const { return is_rest_known_; }
  [[nodiscard]] SUPERLIN_SMALL int needed_room() const { return timetable_.count(); }
  [[nodiscard]] SUPERLIN_SMALL const OdeFailure& failure() const { return failure_; }

 private:
  /// What the next program is run for.
  enum class Awaited {
    nothing,
    step,
    step_to_crossing,
    step_for_slopes,
    probe_for_rescue,
    probe_for_slopes,
    probe_for_turn,
    probe_for_modes,
    probe_for_triggered,
    probe_for_amount
  };
  enum class Phase { ordinary, rest_before_start, rest_at_row, cycle };

  static constexpr Progress running = Progress::running, advancing = Progress::advancing;
  /// The first step, as a share of the whole time.
  static constexpr double kFirstStepShare = 0.003;
  /// As a share of the time.
  static constexpr double kResolution = 1e-13;
  /// Events that are closer than so many resolutions follow each other without a pause.
  static constexpr double kLeastPause = 1e4;

  [[nodiscard]] SUPERLIN_SMALL double now() const { return cells_[time_column_]; }
  [[nodiscard]] SUPERLIN_SMALL bool seeks_rest() const {
    return !kSystemsInRegisters &&
           (phase_ == Phase::rest_before_start || phase_ == Phase::rest_at_row);
  }

  SUPERLIN_SMALL Progress stop(Progress progress) {
    cells_[kStepMethod] = kIdle;
    return progress;
  }
  SUPERLIN_RULE Progress fail(OdeFailure::Kind kind, int row = -1) {
    failure_ = {seeks_rest() ? OdeFailure::no_rest : kind, now(), row};
    return stop(Progress::failed);
  }
  SUPERLIN_SMALL Progress probe(Awaited purpose) {
    awaited_ = purpose;
    cells_[kStepMethod] = kProbe;
    return running;
  }
  SUPERLIN_SMALL Progress step_to(double target, Awaited purpose) {
    awaited_ = purpose;
    cells_[kStepMethod] = method_;
    cells_[kStepTarget] = target;
    return running;
  }
  SUPERLIN_SMALL void restart_steps(StepMethod method, double span) {
    method_ = method;
    cells_[kStiffSteps] = 0;
    cells_[kStepLength] = kFirstStepShare * (span > 0 ? span : 1);
  }

  SUPERLIN_RULE void take_initial_values() {
    SUPERLIN_BY_COLUMN
    for (int state = 0; state < system_.time_state; ++state) {
      const DualColumns from = system_.arguments[state];
      // A reset's own row need not repeat the columns that the initial values use.
      const int row = is_nan(rows_.row(occasion_.first)[from.value()]) ? occasion_.first_of_run
                                                                       : occasion_.first;
      cells_.assign(system_.states[state], rows_.row(row), from, system_.arguments.variables);
    }
  }

  /// A run keeps nothing of the one before it, not even the sizes that its errors are measured by.
  SUPERLIN_RULE void take_run_constants(bool begins_run) {
    for (const Copy& constant : system_.run_constants)
      cells_.state(constant.to) =
          rows_.row(occasion_.first)[system_.arguments[constant.from].value()];
    if (!begins_run || occasion_.first == 0) return;
    crossings_ = 0;
    SUPERLIN_KEEP_LOOP
    for (int state = 0; state < system_.time_state; ++state) cells_[system_.first_peak + state] = 0;
  }

  SUPERLIN_RULE Progress begin_occasion() {
    const int first = next_row_;
    const double start = rows_.is_reset(first) ? timetable_.time_of(first) : system_.start;
    phase_ = Phase::ordinary;
    const bool begins_run = kSystemsInRegisters ? first == 0 : rows_.begins_run(first);
    occasion_ = {begins_run ? first : occasion_.first_of_run, first, first, start, start, 0};
    const int end = kSystemsInRegisters ? end_row_ : rows_.end_of_run(first);
    do {
      const double time = timetable_.time_of(occasion_.end);
      if (!(time >= occasion_.finish)) return fail(OdeFailure::time_order, occasion_.end);
      occasion_.finish = time;
      if (is_finite(time)) occasion_.span = time - start;
    } while (++occasion_.end < end && !rows_.is_reset(occasion_.end));
    if (kHasJumps) failure_ = timetable_.template build<kHasCycles>(occasion_, room_, capacity_);
    if (failure_.kind != OdeFailure::none) return stop(Progress::failed);
    if (timetable_.count() > capacity_) {
      occasion_.end = first, awaited_ = Awaited::nothing;
      return Progress::out_of_room;
    }

    SUPERLIN_BY_COLUMN
    for (int state = 0; state < system_.state_count; ++state) {
      if (first > 0) cells_.fix(state, 0);
    }
    cells_[time_column_] = start;
    if (!kSystemsInRegisters) take_run_constants(begins_run);
    take_initial_values();
    bool has_values = true;
    SUPERLIN_BY_COLUMN
    for (int state = 0; state < system_.time_state; ++state)
      has_values = has_values && !is_nan(cells_.state(state));
    if (!has_values) return fail(OdeFailure::initial_value);
    restart_steps(kExplicitMethod, occasion_.span);
    cells_[kStepsLeft] = allowed_steps_ + 2 * occasion_.span / system_.longest_step +
                         event_steps_ * (timetable_.count() + occasion_.end - first);
    cells_[kTimeResolution] = kResolution * magnitude(start);
    next_jump_ = timetable_.first(), unpaused_ = 0;
    has_begun_ = is_unsettled_ = is_at_rest_ = has_snapshot_ = false;
    cycle_time_ = last_event_ = -Tuning<double>::infinity;
    return advancing;
  }

  /// Applies the jumps and writes the rows that it has reached, and aims at the next.
  SUPERLIN_SMALL Progress advance() {
    for (;;) {
      if (next_row_ == occasion_.end) {
        const Progress progress =
            next_row_ == end_row_ ? stop(Progress::finished) : begin_occasion();
        if (progress != advancing) return progress;
      }
      const bool is_resting = seeks_rest();
      const double row_time = timetable_.time_of(next_row_);
      const Jump* jump = !kHasJumps || is_resting ? nullptr : next_jump(row_time);
      const double target = is_resting        ? rest_.end_of_window()
                            : jump == nullptr ? row_time
                            : jump->kind == Jump::begins_cycle && phase_ != Phase::cycle
                                ? jump->time
                                : jump->moment;
      const bool must_step = is_finite(target) && (aim_slopes(jump) || target > now());
      // The switches take their first modes before the jumps that may then turn them.
      if (kHasProbes && is_unsettled_ &&
          (must_step || jump == nullptr || jump->kind == Jump::ends_cycle ||
           switches_.are_forgotten()))
        return probe(Awaited::probe_for_modes);
      if (must_step) return aim_at(target, is_resting);
      Progress progress = advancing;
      if (is_resting) {
        progress = end_window();
      } else if (jump == nullptr) {
        progress = pass_row(row_time);
      } else if (jump->kind >= Jump::begins) {
        progress = change_phase(*jump);
      } else if (kHasProbes && prepare_amount(*jump)) {
        return probe(Awaited::probe_for_amount);
      } else {
        apply(*jump);
      }
      if (progress != advancing) return progress;
    }
  }

  /// The usual case, which advance() would take longer over: it is at a row, and only a step lies
  /// between that and the next, whose time this is. Otherwise it is NaN.
  [[nodiscard]] SUPERLIN_SMALL double next_plain_row() const {
    if (phase_ != Phase::ordinary || system_.timing.count > 0 || next_row_ + 1 >= occasion_.end)
      return not_a_number();
    const double next = timetable_.time_of(next_row_ + 1);
    // With neither jumps nor switches the target is the row's time, which spares a read. A step
    // that turns out stiff calls for attention before it gets there.
    const bool is_at_row =
        now() == (kHasJumps || kHasProbes ? timetable_.time_of(next_row_) : cells_[kStepTarget]);
    return is_at_row && next > now() && is_finite(next) &&
                   (next_jump_ == timetable_.count() || timetable_[next_jump_].time > next)
               ? next
               : not_a_number();
  }

  /// No step crosses a bound that it ends on, yet the row must see the event. Where a jump is due,
  /// the probe that follows it finds that.
  SUPERLIN_SMALL bool meets_trigger_at_row() {
    if (system_.switches.count == 0 || phase_ != Phase::ordinary ||
        now() != timetable_.time_of(next_row_) ||
        (next_jump_ < timetable_.count() && timetable_[next_jump_].time <= now()))
      return false;
    crossing_ = switches_.reached();
    return crossing_.number >= 0;
  }

  SUPERLIN_SMALL Progress aim_at(double target, bool is_resting) {
    const double time = now(), longest = (target - time) * longest_share_;
    cells_[kLongestStep] = is_resting ? longest : lesser(longest, system_.longest_step);
    cells_[kTimeResolution] = kResolution * (magnitude(target) + magnitude(time));
    has_snapshot_ = has_snapshot_ && is_same_instant(target, time);
    return step_to(aimed_at_ = target, Awaited::step);
  }

  /// The next one that comes before the row, if any.
  SUPERLIN_SMALL const Jump* next_jump(double row_time) {
    for (; next_jump_ < timetable_.count(); next_jump_ = timetable_[next_jump_].next) {
      const Jump& jump = timetable_[next_jump_];
      if (jump.time > row_time ||
          (jump.time == row_time &&
           (jump.is_late || jump.order > kOrdersOfRow * next_row_ + kPointOrder)))
        return nullptr;
      if (!is_forgotten(jump)) return &jump;
    }
    return nullptr;
  }

  /// A steady dose ends the infusions and the repeats of earlier rows and steady doses.
  [[nodiscard]] SUPERLIN_SMALL bool is_forgotten(const Jump& jump) const {
    if (!kHasCycles || jump.event < 0 || cycle_time_ == -Tuning<double>::infinity) return false;
    return (jump.order >= 0 && jump.order < cycle_order_) ||
           (jump.kind == Jump::ends_infusion &&
            (jump.slope < cycle_time_ ||
             (jump.slope == cycle_time_ && jump.order < cycle_order_)) &&
            !timetable_.outlasts_cycles(system_.events[jump.event]));
  }

  /// Returns whether the target's slopes differ from the time's. The states' slopes follow the
  /// time as the parameters move it, so an event at the same time then needs a step of length 0.
  SUPERLIN_SMALL bool aim_slopes(const Jump* jump) {
    // A second steady dose of the same instant begins no cycle of its own.
    if (jump != nullptr && jump->kind == Jump::begins_cycle && phase_ == Phase::cycle) return false;
    bool differ = false;
    SUPERLIN_BY_COLUMN
    for (int k = 0; k < system_.timing.count; ++k) {
      const int i = system_.timing[k];
      const double slope = jump != nullptr ? timetable_.slope(jump->of_time, jump->row, i) : 0;
      cells_[system_.target.slope(i)] = slope;
      differ = differ || slope != cells_[system_.states[system_.time_state].slope(i)];
    }
    return differ;
  }

  SUPERLIN_SMALL void write_row() {
    const Strided<double> row = rows_.row(next_row_++);
    SUPERLIN_BY_COLUMN
    for (int k = 0; k < system_.results.count; ++k)
      row[system_.results[k].to] = cells_[system_.results[k].from];
  }

  SUPERLIN_SMALL Progress pass_row(double time) {
    if (!is_finite(time) && !is_at_rest_) return begin_rest(Phase::rest_at_row);
    write_row();
    return advancing;
  }

  // Jumps

  /// All events of one instant read the states from before it.
  SUPERLIN_RULE void take_snapshot() {
    for (const Copy& copy : system_.snapshots)
      cells_.copy(system_.states[copy.to], system_.states[copy.from]);
    has_snapshot_ = true;
  }

  /// Returns whether the probe must give its amount.
  SUPERLIN_SMALL bool prepare_amount(const Jump& jump) {
    if (jump.event < 0) return false;
    if (!has_snapshot_) take_snapshot();
    if (system_.events[jump.event].probed < 0) return false;
    for (const Copy& operand : system_.operands)
      cells_.assign(system_.states[operand.to], rows_.row(jump.row),
                    system_.arguments[operand.from], system_.arguments.variables);
    return true;
  }

  SUPERLIN_SMALL void note_jump() {
    is_unsettled_ = system_.switches.count > 0 && has_begun_;
    is_at_rest_ = false;
  }

  SUPERLIN_RULE void add_multiples(int state, double amount, const Jump& jump, bool adds) {
    const DualColumns to = system_.states[state];
    SUPERLIN_BY_COLUMN
    for (int i = -1; i < system_.states.variables; ++i) {
      if (to.slope(i) < 0) continue;
      const double by = i < 0 ? amount : timetable_.slope(jump.of_amount, jump.row, i);
      cells_[to.slope(i)] = adds ? cells_[to.slope(i)] + by : by;
    }
  }

  SUPERLIN_RULE void apply_to(int state, const Jump& jump) {
    add_multiples(state, jump.amount, jump,
                  jump.kind == Jump::adds || jump.kind == Jump::ends_infusion);
    if (jump.kind == Jump::knot && state + 1 < system_.state_count)
      cells_.state(state + 1) = jump.slope;
  }

  SUPERLIN_RULE void apply(const Jump& jump) {
    if constexpr (kSystemsInRegisters) {
      SUPERLIN_BY_COLUMN
      for (int state = 0; state < system_.state_count; ++state) {
        if (state == jump.state) apply_to(state, jump);
      }
    } else {
      apply_to(jump.state, jump);
    }
    next_jump_ = jump.next;
    note_jump();
  }

  /// Returns whether the amount is a number.
  SUPERLIN_RULE bool apply_probed(const EventSource& source) {
    cells_.assign(system_.states[source.state], cells_.second_row(), system_.amounts[source.probed],
                  system_.states.variables, !source.sets);
    note_jump();
    return is_finite(cells_.state(source.state));
  }

  // Rest and steady doses

  SUPERLIN_RULE Progress begin_rest(Phase phase) {
    if (kSystemsInRegisters) return Progress::out_of_room;
    phase_ = phase;
    double span = occasion_.span;
    if (phase == Phase::rest_before_start) {
      if (shared_rest_ != nullptr && is_rest_known_) return start_from_rest();
      cells_.state(system_.resting_state) = cells_.state(system_.holding_state) = 1;
      if (system_.rest_causes.count > 0) span = span_of_all_runs();
    }
    rest_.begin(now(), span);
    restart_steps(kStiffMethod, span);
    cells_[kStepsLeft] += allowed_steps_;
    return advancing;
  }

  SUPERLIN_RULE Progress end_window() {
    const Search search = rest_.go_on();
    if (search != Search::found)
      return search == Search::failed ? fail(OdeFailure::no_rest) : advancing;
    if (phase_ == Phase::rest_before_start) return start_from_rest();
    is_at_rest_ = true;
    phase_ = Phase::ordinary;
    return advancing;
  }

  /// So that runs which rest alike also take the same steps to get there.
  [[nodiscard]] SUPERLIN_RULE double span_of_all_runs() const {
    double span = 0;
    SUPERLIN_KEEP_LOOP
    for (int row = 0; row < rows_.count(); ++row) {
      const double time = timetable_.time_of(row);
      if (is_finite(time)) span = greater(time - system_.start, span);
    }
    return span;
  }

  SUPERLIN_RULE Progress start_from_rest() {
    if (shared_rest_ != nullptr) {
      SUPERLIN_KEEP_LOOP
      for (int k = 0; k < system_.rest_effects.count; ++k) {
        double& cell = cells_[system_.rest_effects[k]];
        is_rest_known_ ? cell = shared_rest_[k] : shared_rest_[k] = cell;
      }
      shared_rest_ = nullptr, is_rest_known_ = true;
    }
    cells_.state(system_.resting_state) = cells_.state(system_.holding_state) = 0;
    cells_[time_column_] = occasion_.start;
    cells_[kTimeResolution] = kResolution * magnitude(occasion_.start);
    restart_steps(kExplicitMethod, occasion_.span);
    last_event_ = -Tuning<double>::infinity;
    note_jump();
    phase_ = Phase::ordinary;
    return advancing;
  }

  SUPERLIN_RULE Progress change_phase(const Jump& jump) {
    const int number = next_jump_;
    next_jump_ = jump.next;
    if (!kHasCycles || jump.kind == Jump::begins) {
      switches_.forget();
      has_begun_ = true;
      note_jump();
      return system_.starts_steady ? begin_rest(Phase::rest_before_start) : advancing;
    }
    if (jump.kind == Jump::begins_cycle && phase_ == Phase::cycle) {
      // The steady doses of one instant share their cycle.
      return jump.moment == timetable_[cycle_jump_].moment
                 ? advancing
                 : fail(OdeFailure::dose_steady, jump.row);
    }
    if (jump.kind == Jump::begins_cycle) {
      phase_ = Phase::cycle;
      cycle_jump_ = number, cycle_time_ = jump.time, cycle_order_ = jump.order;
      cells_.state(system_.holding_state) = 1;
      take_initial_values();
      cycle_.begin();
      return begin_interval();
    }
    return phase_ == Phase::cycle ? end_interval() : advancing;
  }

  /// A right side that reads the time has a steady cycle only if all its intervals are alike, so
  /// the cycle is tried on one long ago. That is a prime number of them, as a period may be
  /// several.
  SUPERLIN_RULE Progress end_interval() {
    constexpr double kIntervalsBack = 101;
    const Jump& begin = timetable_[cycle_jump_];
    const int row = cycle_order_ < 0 ? -1 : begin.row, setback = system_.setback_state;
    if (setback > 0 && cells_.state(setback) != 0) {
      cells_.state(setback) = 0;
      if (!cycle_.has_returned()) return fail(OdeFailure::drifting_cycle, row);
    } else {
      const Search search = cycle_.go_on();
      if (search == Search::failed) return fail(OdeFailure::no_steady_cycle, row);
      if (search == Search::found && setback > 0)
        cells_.state(setback) = kIntervalsBack * (begin.time - begin.moment);
      if (search == Search::goes_on || setback > 0) return begin_interval();
    }
    phase_ = Phase::ordinary;
    cells_.state(system_.holding_state) = 0;
    cycle_.seed(0);
    restart_steps(kExplicitMethod, occasion_.span);
    note_jump();
    return advancing;
  }

  /// Each interval begins alike, so that it is the same map whose fixed point is sought.
  SUPERLIN_RULE Progress begin_interval() {
    const Jump& jump = timetable_[cycle_jump_];
    next_jump_ = jump.next;
    for (const EventSource& source : system_.events) {
      if (source.rate_state > 0 && !timetable_.outlasts_cycles(source))
        cells_.fix(source.rate_state, 0);
    }
    add_multiples(system_.time_state, jump.moment, jump, false);
    cycle_.mark();
    // The slopes by the states stir up fast modes that the states themselves do not show, and
    // that explicit steps would magnify.
    restart_steps(kStiffMethod, jump.time - jump.moment);
    cells_[kStepsLeft] = greater(cells_[kStepsLeft], allowed_steps_);
    last_event_ = -Tuning<double>::infinity;
    has_snapshot_ = false;
    switches_.forget();
    note_jump();
    return advancing;
  }

  // Switches

  /// After a step that was not taken.
  SUPERLIN_RULE Progress interrupt() {
    if (kHasProbes && cells_.written(kStepOutcome) == static_cast<double>(kMayCross)) {
      crossing_ = switches_.first_crossing();
      return approach(crossing_.delay);
    }
    if (cells_[kStepsLeft] <= 0) return fail(OdeFailure::too_many_steps);
    // A branch may have no value past its switch, as a square root has none.
    return system_.switches.count > 0 ? probe(Awaited::probe_for_rescue)
                                      : fail(OdeFailure::no_progress);
  }

  SUPERLIN_RULE Progress approach(double delay) {
    if (crossing_.number >= 0 && !(now() + delay > now())) return probe(Awaited::probe_for_slopes);
    has_snapshot_ = false;
    return step_to(lesser(now() + delay, aimed_at_), Awaited::step_to_crossing);
  }

  /// Returns whether events have gone on for too long.
  SUPERLIN_RULE bool is_endless() {
    constexpr int kMostUnpaused = 50;
    unpaused_ = now() - last_event_ > kLeastPause * cells_[kTimeResolution] ? 0 : unpaused_ + 1;
    last_event_ = now();
    return unpaused_ > kMostUnpaused + 4 * system_.switches.count;
  }

  SUPERLIN_RULE Progress turn() {
    if (is_endless() || (system_.switches[crossing_.number].kind != SwitchSource::piece &&
                         ++crossings_ > kMostCrossings))
      return fail(OdeFailure::endless_events);
    if (phase_ == Phase::ordinary) cells_[kStepsLeft] += event_steps_;
    switches_.turn(crossing_);
    return probe(Awaited::probe_for_modes);
  }

  [[nodiscard]] SUPERLIN_SMALL bool is_triggered(const EventSource& source) const {
    if (source.schedule != EventSource::triggered) return false;
    const int how = static_cast<int>(switches_.has_triggered(source.trigger));
    return how == kTurnedTrue || (how == kBeganTrue && source.initially && phase_ != Phase::cycle);
  }

  /// Once the modes agree with the states, the events follow whose conditions have turned true.
  SUPERLIN_RULE Progress settle() {
    if (switches_.settle(is_unsettled_))
      return is_endless() ? fail(OdeFailure::endless_events) : probe(Awaited::probe_for_modes);
    is_unsettled_ = false;
    for (const EventSource& source : system_.events) {
      if (!is_triggered(source)) continue;
      take_snapshot();
      return probe(Awaited::probe_for_triggered);
    }
    switches_.clear_triggers();
    return advancing;
  }

  SUPERLIN_RULE Progress apply_triggered() {
    for (const EventSource& source : system_.events) {
      if (is_triggered(source) && !apply_probed(source)) return fail(OdeFailure::dose_value);
    }
    switches_.clear_triggers();
    return probe(Awaited::probe_for_modes);
  }

  /// After any program but an ordinary step that has arrived.
  SUPERLIN_RULE Progress resume(bool has_arrived) {
    switch (awaited_) {
      case Awaited::step:
      case Awaited::step_to_crossing: {
        if (!has_arrived) return interrupt();
        if (crossing_.number < 0 || now() < cells_[kStepTarget]) return advancing;
        const double delay = switches_.delay_of(crossing_);
        const bool is_near = delay < cells_.written(kTriedLength) && now() + delay < aimed_at_;
        return delay == 0 || is_near ? approach(delay) : advancing;
      }
      case Awaited::probe_for_rescue:
        crossing_ = switches_.crossing_within(kLeastPause * cells_[kTimeResolution]);
        if (crossing_.number < 0) return fail(OdeFailure::no_progress);
        cells_[kStepLength] = kFirstStepShare * (aimed_at_ - now());
        return probe(Awaited::probe_for_slopes);
      case Awaited::step_for_slopes:
        return has_arrived ? probe(Awaited::probe_for_turn) : fail(OdeFailure::no_progress);
      case Awaited::probe_for_slopes:
        if (switches_.aim_slopes(crossing_)) return step_to(now(), Awaited::step_for_slopes);
        [[fallthrough]];
      case Awaited::probe_for_turn:
        return turn();
      case Awaited::probe_for_modes:
        return settle();
      case Awaited::probe_for_triggered:
        return apply_triggered();
      default: {
        const Jump& jump = timetable_[next_jump_];
        next_jump_ = jump.next;
        return apply_probed(system_.events[jump.event])
                   ? advancing
                   : fail(OdeFailure::dose_value, jump.order < 0 ? -1 : jump.row);
      }
    }
  }

  const SystemView& system_;
  const FitRows& rows_;
  SystemCells cells_;
  Timetable timetable_;
  Switches switches_;
  RestSearch rest_;
  CycleSearch cycle_;
  Jump* room_ = nullptr;
  int capacity_ = 0, time_column_;
  /// Of the way to a target.
  double longest_share_ = 1;
  double allowed_steps_ = 0, event_steps_ = 0;

  Occasion occasion_{};
  Phase phase_ = Phase::ordinary;
  Awaited awaited_ = Awaited::step;
  StepMethod method_ = kExplicitMethod;
  int next_jump_ = 0, next_row_ = 0, end_row_ = 0;
  double* shared_rest_ = nullptr;
  bool is_rest_known_ = false;
  /// The switches have their first modes; a jump may have changed them since the last probe.
  bool has_begun_ = false, is_unsettled_ = false;
  bool is_at_rest_ = false, has_snapshot_ = false;
  Crossing crossing_;
  /// The next jump or row, which a crossing comes before; and the time of the last event.
  double aimed_at_ = 0, last_event_ = 0;
  int crossings_ = 0, unpaused_ = 0;
  /// Of the last steady dose.
  int cycle_jump_ = 0, cycle_order_ = 0;
  double cycle_time_ = 0;
  OdeFailure failure_;
};

}  // namespace superlin::core
