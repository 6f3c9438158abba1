// All that is known beforehand to happen to one fit's system, in order of time: doses, the knots of
// its inputs, and the switches whose times are written out.
#pragma once

#include "core/ode/system.hpp"

namespace superlin::core {

/// The rows of one run, from one reset to before the next.
struct Occasion {
  int first_of_run, first, end;
  /// `finish` is the last row's time, and `span` reaches to the last one that is finite.
  double start, finish, span;
};

/// The order of what happens at one time. That of row k comes kOrdersOfRow * k later, and a dose
/// that belongs to no row counts as one of row -1.
enum Order {
  kEarlierOrder = -7,
  kBeginOrder,
  kInputOrder,
  kRestingInputOrder = 0,
  kCycleOrder,
  kDoseOrder,
  kPointOrder,
  kOrdersOfRow
};

/// A sum of multiples of arguments, which stands for its slopes.
struct Multiples {
  int arguments[3];
  double factors[3];
};

struct Jump {
  /// A knot sets its state to `amount`, and the next state to `slope`. `begins` marks the start of
  /// time. The jumps of a steady dose's interval lie between the last two kinds, and are replayed.
  enum Kind { adds, sets, knot, ends_infusion, begins, begins_cycle, ends_cycle };

  Kind kind;
  int order;
  /// It is sorted by `time`, and takes place at `moment`, which differs only within a cycle.
  double time, moment;
  int state = 0;
  /// The row at which the multiples are read, and its EventSource or -1.
  int row = 0, event = -1;
  /// The number of the one that comes after it, or their count.
  int next = 0;
  /// In place of a slope, the end of an infusion has the `time` of its beginning.
  double amount = 0, slope = 0;
  Multiples of_time = {}, of_amount = {};
  /// It comes after the points of its time. They then have the slopes of a jump that moves later,
  /// which is the only way that a lag of 0 can go.
  bool is_late = false;
};

/// Whether they differ only by rounding, as 3 * 0.1 and 0.3 do.
SUPERLIN_SMALL bool is_same_instant(double a, double b) {
  return magnitude(a - b) <= 1e-15 * lesser(magnitude(a), magnitude(b));
}

SUPERLIN_SMALL bool is_earlier(const Jump& a, const Jump& b) {
  return a.time != b.time         ? a.time < b.time
         : a.is_late != b.is_late ? b.is_late
         : a.order != b.order     ? a.order < b.order
                                  : a.moment < b.moment;
}

/// Links them in order, and returns the first. It is a stable merge of the runs that are in order
/// already, as each source's jumps mostly are. So it takes linear time, and no further memory.
SUPERLIN_RULE int link_in_order(Jump* jumps, int count) {
  int head = 0;
  bool is_sorted = true;
  SUPERLIN_KEEP_LOOP
  for (int k = 0; k < count; ++k) {
    jumps[k].next = k + 1;
    is_sorted = is_sorted && (k == 0 || !is_earlier(jumps[k], jumps[k - 1]));
  }
  // Ends the run that begins at k, and returns the next one's beginning.
  const auto cut = [&](int k) {
    if (k == count) return k;
    while (jumps[k].next < count && !is_earlier(jumps[jumps[k].next], jumps[k])) k = jumps[k].next;
    const int next = jumps[k].next;
    jumps[k].next = count;
    return next;
  };
  for (int merges = 0; !is_sorted; is_sorted = merges == 1, merges = 0) {
    int* tail = &head;
    for (int next = head; next < count; ++merges) {
      int a = next, b = cut(a);
      for (next = cut(b); a < count || b < count;) {
        int& from = a == count || (b < count && is_earlier(jumps[b], jumps[a])) ? b : a;
        *tail = from, tail = &jumps[from].next, from = *tail;
      }
    }
  }
  return head;
}

class Timetable {
 public:
  SUPERLIN_SMALL Timetable(const SystemView& system, const FitRows& rows)
      : system_(system), rows_(rows) {}

  /// It is of no use unless count() is then within the capacity.
  template <bool kHasCycles>
  SUPERLIN_RULE OdeFailure build(const Occasion& occasion, Jump* room, int capacity) {
    occasion_ = occasion, jumps_ = room, capacity_ = capacity, count_ = doses_ = 0, failure_ = {};
    const double start = occasion.start;
    if (system_.starts_steady || system_.switches.count > 0)
      add({Jump::begins, kBeginOrder, start, start});
    for (const InputSource& input : system_.inputs) add_input(input);
    for (const TimedSwitch& turn : system_.timed_switches) {
      const int row = occasion.first;
      const double time = value(turn.at, row), due = time < start ? start : time;
      if (is_nan(time)) fail(OdeFailure::no_input, start, -1);
      add({Jump::adds, time < start ? kEarlierOrder : kInputOrder, due, due, turn.state, row, -1, 0,
           1, 0, Multiples{{turn.at}, {time < start ? 0.0 : 1.0}}, Multiples{},
           time >= start && moves(turn.at, row)});
    }
    SUPERLIN_KEEP_LOOP
    for (int event = 0; event < system_.events.count; ++event) add_event(event, kHasCycles);
    if (!has_failed() && count_ <= capacity_) first_ = link_in_order(jumps_, count_);
    return failure_;
  }

  [[nodiscard]] SUPERLIN_SMALL int count() const { return count_; }
  [[nodiscard]] SUPERLIN_SMALL int first() const { return first_; }
  SUPERLIN_SMALL const Jump& operator[](int k) const { return jumps_[k]; }
  [[nodiscard]] SUPERLIN_SMALL double time_of(int row) const {
    return rows_.row(row)[system_.clock];
  }

  [[nodiscard]] SUPERLIN_SMALL double slope(const Multiples& sum, int row, int parameter) const {
    double total = 0;
    for (int k = 0; k < 3 && parameter < system_.arguments.variables; ++k) {
      const int column =
          sum.factors[k] == 0 ? -1 : system_.arguments[sum.arguments[k]].slope(parameter);
      if (column >= 0 && rows_.row(row)[column] != 0)
        total += sum.factors[k] * rows_.row(row)[column];
    }
    return total;
  }

  /// Whether its infusions go on through a steady dose, as those of no row do.
  [[nodiscard]] SUPERLIN_RULE bool outlasts_cycles(const EventSource& source) const {
    return is_given_once(source) && !(magnitude(value(source.steady, first_full_row(source))) > 0);
  }

 private:
  /// One record of an event.
  struct Dosing {
    const EventSource& source;
    int event, row, order;
    double amount, first, over, every;
    bool is_late;
  };

  [[nodiscard]] SUPERLIN_SMALL double value(int argument, int row) const {
    return rows_.row(row)[system_.arguments[argument].value()];
  }
  /// Whether the argument has a slope by some parameter, or at `row` one that is not 0.
  [[nodiscard]] SUPERLIN_RULE bool moves(int argument, int row = -1) const {
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < system_.arguments.variables; ++i) {
      const int column = system_.arguments[argument].slope(i);
      if (column >= 0 && (row < 0 || magnitude(rows_.row(row)[column]) > 0)) return true;
    }
    return false;
  }
  [[nodiscard]] SUPERLIN_SMALL bool has_failed() const { return failure_.kind != OdeFailure::none; }
  SUPERLIN_SMALL void fail(OdeFailure::Kind kind, double time, int row) {
    if (!has_failed()) failure_ = {kind, time, row};
  }

  SUPERLIN_RULE void add(const Jump& jump) {
    if (count_++ < capacity_) jumps_[count_ - 1] = jump;
  }

  /// A row's time, where `time` is that but for rounding.
  [[nodiscard]] SUPERLIN_RULE double snapped(double time) const {
    int low = occasion_.first, high = occasion_.end - 1;
    while (high - low > 1) {
      const int middle = (low + high) / 2;
      (time_of(middle) < time ? low : high) = middle;
    }
    return is_same_instant(time_of(high), time)  ? time_of(high)
           : is_same_instant(time_of(low), time) ? time_of(low)
                                                 : time;
  }

  /// Empty cells aside.
  [[nodiscard]] SUPERLIN_RULE bool has_constant_columns(const EventSource& source) const {
    SUPERLIN_KEEP_LOOP
    for (int c = source.first_column; c < source.first_column + source.columns; ++c) {
      double seen = not_a_number();
      SUPERLIN_KEEP_LOOP
      for (int row = occasion_.first; row < occasion_.end; ++row) {
        const double cell = rows_.row(row)[system_.event_columns[c]];
        if (magnitude(cell - seen) > 0) return false;
        if (!is_nan(cell)) seen = cell;
      }
    }
    return true;
  }

  [[nodiscard]] SUPERLIN_SMALL bool is_given_once(const EventSource& source) const {
    return source.schedule == EventSource::once ||
           (source.schedule == EventSource::once_if_constant && has_constant_columns(source));
  }

  /// The first with a value in each of the event's columns, or else the very first.
  [[nodiscard]] SUPERLIN_RULE int first_full_row(const EventSource& source) const {
    SUPERLIN_KEEP_LOOP
    for (int row = occasion_.first; row < occasion_.end; ++row) {
      int c = 0;
      while (c < source.columns &&
             !is_nan(rows_.row(row)[system_.event_columns[source.first_column + c]]))
        ++c;
      if (c == source.columns) return row;
    }
    return occasion_.first;
  }

  SUPERLIN_RULE void add_event(int event, bool may_be_steady) {
    const EventSource& source = system_.events[event];
    if (source.schedule == EventSource::triggered) return;
    const bool is_once = is_given_once(source);
    SUPERLIN_KEEP_LOOP
    for (int row = is_once ? first_full_row(source) : occasion_.first;
         row < occasion_.end && !has_failed(); ++row) {
      if (value(source.is_present, row) == 0) continue;
      add_record(event, row, is_once, may_be_steady);
      if (is_once) break;
    }
  }

  SUPERLIN_RULE void add_record(int event, int row, bool is_once, bool may_be_steady) {
    const EventSource& source = system_.events[event];
    const double amount = value(source.amount, row);
    // An empty cell in a column of lengths, intervals or counts asks for a plain single dose.
    const auto or_else = [&](int argument, double plain) {
      return is_nan(value(argument, row)) && !moves(argument) ? plain : value(argument, row);
    };
    const double steady = or_else(source.steady, 0), count = or_else(source.count, 1);
    if (amount == 0 && !source.sets && steady == 0 && !moves(source.amount, row)) return;
    const double first = value(source.at, row), recorded = is_once ? occasion_.start : time_of(row);
    const Dosing dosing{source,
                        event,
                        row,
                        kOrdersOfRow * (is_once ? -1 : row),
                        amount,
                        first,
                        or_else(source.over, 0),
                        or_else(source.every, 0),
                        first == recorded && moves(source.at, row)};
    const int named = source.schedule == EventSource::once ? -1 : row;
    // After a reset, a dose that belongs to no row goes on as the clock has it.
    const bool may_be_early = is_once && rows_.is_reset(occasion_.first);
    if (!is_finite(amount)) fail(OdeFailure::dose_value, first, named);
    if (!is_finite(first) || (first < occasion_.start && !may_be_early))
      fail(OdeFailure::dose_time, first, named);
    if (!(is_finite(dosing.over) && dosing.over >= 0)) fail(OdeFailure::dose_length, first, named);
    if (!(is_finite(dosing.every + count) && dosing.every >= 0 && count >= 0) ||
        (dosing.every == 0 && count > 1.5))
      fail(OdeFailure::dose_interval, first, named);
    if (steady != 0 && (steady != 1 || dosing.every == 0))
      fail(OdeFailure::dose_steady, first, named);
    if (count > kMostDoses && !is_finite(occasion_.finish)) fail(OdeFailure::no_rest, first, named);
    int earliest = 0;
    if (may_be_steady && steady != 0 && first >= occasion_.start && !has_failed()) {
      // A row's dose that lags by whole intervals has so many earlier ones still to come.
      if (!is_once && first > recorded)
        earliest = -static_cast<int>(lesser((first - recorded) / dosing.every, 1.0 * kMostDoses));
      add_cycle(dosing, recorded, earliest);
    }
    SUPERLIN_KEEP_LOOP
    for (int repeat = earliest; !has_failed() && repeat + 0.5 < count; ++repeat) {
      const double planned = first + repeat * dosing.every,
                   time = planned == time_of(row) ? planned : snapped(planned);
      if (time > occasion_.finish) break;
      if (++doses_ > kMostDoses) fail(OdeFailure::too_many_doses, time, named);
      // An infusion from before a reset goes on after it.
      const bool has_begun = time < occasion_.start;
      if (has_begun && time + dosing.over <= occasion_.start) continue;
      Jump jump = jump_of(dosing, repeat, has_begun ? occasion_.start : time);
      if (has_begun) jump.of_time = {};
      add(jump);
      if (dosing.over > 0) add(end_of(dosing, repeat, time + dosing.over, time));
    }
  }

  /// The bolus, or the beginning of the infusion, that comes so many intervals after the first.
  [[nodiscard]] SUPERLIN_RULE static Jump jump_of(const Dosing& dosing, double repeat,
                                                  double time) {
    const EventSource& source = dosing.source;
    Jump jump{source.sets ? Jump::sets : Jump::adds,
              dosing.order + kDoseOrder,
              time,
              time,
              source.state,
              dosing.row,
              dosing.event};
    jump.amount = dosing.amount, jump.is_late = dosing.is_late;
    jump.of_time = {{source.at, source.every, source.over}, {1, repeat, 0}};
    jump.of_amount = {{source.amount, source.over}, {1, 0}};
    if (dosing.over == 0) return jump;
    jump.state = source.rate_state;
    jump.amount /= dosing.over;
    jump.of_amount.factors[0] /= dosing.over;
    jump.of_amount.factors[1] = -jump.amount / dosing.over;
    return jump;
  }

  [[nodiscard]] SUPERLIN_RULE static Jump end_of(const Dosing& dosing, double repeat, double time,
                                                 double began) {
    Jump jump = jump_of(dosing, repeat, time);
    jump.kind = Jump::ends_infusion;
    jump.slope = began;
    jump.of_time.factors[2] = 1;
    jump.amount = -jump.amount;
    for (double& factor : jump.of_amount.factors) factor = -factor;
    return jump;
  }

  /// The interval before a steady dose. It ends at the record's time where the dose only lags that,
  /// so that the rows in between see the earlier doses too.
  SUPERLIN_RULE void add_cycle(const Dosing& dosing, double recorded, int earliest) {
    const double every = dosing.every, next = dosing.first + earliest * every,
                 lag = next - recorded;
    const double end = earliest < 0 || (lag >= 0 && lag < every) ? lesser(recorded, next) : next,
                 begin = end - every;
    const int order = dosing.order + kCycleOrder;
    const auto add_within = [&](Jump jump) {
      jump.time = end, jump.order = order, jump.is_late = false;
      add(jump);
    };
    const Multiples of_begin{{dosing.source.every}, {-1}};
    add({Jump::begins_cycle, order, end, begin, 0, dosing.row, dosing.event, 0, 0, 0, Multiples{},
         of_begin});
    add_within(jump_of(dosing, earliest - 1, next - every));
    // An infusion that is longer than its interval overlaps those before it.
    SUPERLIN_KEEP_LOOP
    for (int repeat = earliest - 1; dosing.over > 0 && !has_failed(); --repeat) {
      const double stop = dosing.first + repeat * every + dosing.over;
      if (stop < begin) break;
      if (++doses_ > kMostDoses) fail(OdeFailure::too_many_doses, end, dosing.row);
      Jump running = jump_of(dosing, repeat, begin);
      running.of_time = of_begin;
      if (repeat < earliest - 1) add_within(running);
      const Jump last = end_of(dosing, repeat, stop, end);
      stop < end ? add_within(last) : add(last);
    }
    add({Jump::ends_cycle, order, end, end});
  }

  // The input at time t is the curve at t + shift. It passes over a column's gaps.
  SUPERLIN_RULE void add_input(const InputSource& input) {
    const bool is_table = input.knots > 0;
    const int end = is_table ? input.knots : occasion_.end;
    const double* table = system_.knots + input.first_knot;
    const int column = input.is_held ? system_.arguments[input.column].value() : input.column;
    const auto place = [&](int k) { return is_table ? table[k] : time_of(k); };
    const auto height = [&](int k) { return is_table ? table[end + k] : rows_.row(k)[column]; };
    const auto known_from = [&](int k) {
      while (k < end && is_nan(height(k))) ++k;
      return k;
    };
    const double start = occasion_.start, shift = value(input.shift, occasion_.first);
    int k = known_from(is_table ? 0 : occasion_.first), nearest = k < end ? k : end - 1;
    while (nearest > (is_table ? 0 : occasion_.first_of_run) && is_nan(height(nearest))) --nearest;
    if (is_nan(height(nearest) + shift)) return fail(OdeFailure::no_input, start, -1);
    // The knots before the start only decide the first one.
    const int row = occasion_.first;
    Jump last{Jump::knot, kEarlierOrder, start, start, input.state, row, -1, 0, height(nearest)};
    SUPERLIN_KEEP_LOOP
    for (int next = 0; k < end; k = next) {
      next = known_from(k + 1);
      const bool has_piece = !input.is_held && next < end && place(next) > place(k);
      const double slope = has_piece ? (height(next) - height(k)) / (place(next) - place(k)) : 0,
                   time = place(k) - shift;
      if (time <= start) {
        last.amount = height(k) + slope * (start - time), last.slope = slope;
        last.of_amount = {{input.shift}, {slope}};
      } else if (slope != 0 || last.slope != 0 || last.amount != height(k)) {
        add(last);
        const int order = is_finite(time) ? kInputOrder : kOrdersOfRow * k + kRestingInputOrder;
        last = {Jump::knot,
                order,
                time,
                time,
                input.state,
                row,
                -1,
                0,
                height(k),
                slope,
                Multiples{{input.shift}, {-1}}};
      }
    }
    add(last);
  }

  const SystemView& system_;
  const FitRows& rows_;
  Occasion occasion_{};
  Jump* jumps_ = nullptr;
  int capacity_ = 0, count_ = 0, first_ = 0, doses_ = 0;
  OdeFailure failure_;
};

}  // namespace superlin::core
