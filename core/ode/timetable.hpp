// All that happens to one fit's ODE between its rows, in order of time. Time, each infusion's rate,
// each switch and each measured input are further states, so every event is a jump of a state.
#pragma once

#include "core/stages/rows.hpp"

namespace superlin::core {

inline constexpr int kMostDoses = 100'000;

// These name the system's arguments by their numbers.
struct DoseSource {
  /// `rate_state` is 0 where it is no infusion.
  int state, rate_state;
  bool is_by_row;
  int amount, at, over, every, count, is_present;
};
struct SwitchSource {
  int state, at;
};
/// A line through a column or, where `knots` is above 0, through a table. Its slope is the state
/// after its own.
struct InputSource {
  int state, shift, column;
  /// The table's places, and then its values, from `first_knot` on in SystemView::knots.
  int first_knot, knots;
};

/// An array and its length.
template <class T>
struct Listed {
  const T* items;
  int count;

  [[nodiscard]] SUPERLIN_SMALL const T* begin() const { return items; }
  [[nodiscard]] SUPERLIN_SMALL const T* end() const { return items + count; }
};

/// A column of the fit's rows, and the column of a step that it takes at each row.
struct ColumnCopy {
  int to, from;
};

/// A system of ODEs. The user's states come first, and then the time.
struct SystemView {
  double start;
  int time_state;
  /// In the fit's rows. The first are the user's states' initial values.
  DualList arguments;
  /// In a step's columns.
  DualList states;
  DualColumns target;
  Listed<DoseSource> doses;
  Listed<SwitchSource> switches;
  Listed<InputSource> inputs;
  const double* knots;
  /// The parameters that move the time of an event.
  Listed<int> timing;
  Listed<ColumnCopy> copies;
};

/// A sum of multiples of arguments, which stands for its slopes.
struct Multiples {
  int arguments[3];
  double factors[3];
};

struct Jump {
  double time;
  /// Among events at one time. Row k's doses have 2k, and come before its point, at 2k + 1.
  int order;
  int state;
  /// It adds `amount`. A knot sets its state to `amount`, and the next state to `slope`.
  double amount, slope;
  bool is_knot;
  /// The row at which the multiples are read.
  int row;
  Multiples of_time, of_amount;
  int number;
};

class Timetable {
 public:
  enum Outcome { built, impossible, too_long };

  SUPERLIN_SMALL Timetable(const SystemView& system, const FitRows& rows)
      : system_(system), rows_(rows) {}

  /// It is impossible where a dose is not finite or comes before the start, or there are too many.
  SUPERLIN_RULE Outcome build(Jump* room, int capacity) {
    jumps_ = room, capacity_ = capacity, count_ = doses_ = 0, is_possible_ = true;
    for (const InputSource& input : system_.inputs) add_input(input);
    for (const SwitchSource& turn : system_.switches) {
      const double time = value(turn.at, 0), start = system_.start;
      add({time < start ? start : time,
           -2,
           turn.state,
           1,
           0,
           false,
           0,
           {{turn.at}, {time < start ? 0.0 : 1.0}},
           {},
           0});
    }
    for (const DoseSource& dose : system_.doses) {
      SUPERLIN_KEEP_LOOP
      for (int row = 0; row < (dose.is_by_row ? rows_.count() : 1) && is_possible_; ++row)
        add_doses(dose, row);
    }
    if (!is_possible_) return impossible;
    if (count_ > capacity_) return too_long;
    sort_in_place(jumps_, count_, [](const Jump& a, const Jump& b) {
      return a.time != b.time     ? a.time < b.time
             : a.order != b.order ? a.order < b.order
                                  : a.number < b.number;
    });
    return built;
  }

  /// Where it was too long, this is the room that it needs.
  [[nodiscard]] SUPERLIN_SMALL int count() const { return count_; }
  SUPERLIN_SMALL const Jump& operator[](int k) const { return jumps_[k]; }

  [[nodiscard]] SUPERLIN_SMALL double slope(const Multiples& sum, int row, int parameter) const {
    double total = 0;
    for (int k = 0; k < 3; ++k) {
      const int column =
          sum.factors[k] == 0 ? -1 : system_.arguments[sum.arguments[k]].slope(parameter);
      if (column >= 0 && rows_.row(row)[column] != 0)
        total += sum.factors[k] * rows_.row(row)[column];
    }
    return total;
  }

 private:
  [[nodiscard]] SUPERLIN_SMALL double value(int argument, int row) const {
    return rows_.row(row)[system_.arguments[argument].value()];
  }
  /// Whether the argument has a slope by some parameter, or at `row` one that is not 0.
  [[nodiscard]] SUPERLIN_RULE bool moves(int argument, int row = -1) const {
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < system_.arguments.variables; ++i) {
      const int column = system_.arguments[argument].slope(i);
      if (column >= 0 && (row < 0 || rows_.row(row)[column] != 0)) return true;
    }
    return false;
  }

  SUPERLIN_SMALL void add(Jump jump) {
    is_possible_ = is_possible_ && !is_nan(jump.time + jump.amount);
    jump.number = count_++;
    if (jump.number < capacity_) jumps_[jump.number] = jump;
  }

  SUPERLIN_RULE void add_doses(const DoseSource& dose, int row) {
    const double amount = value(dose.amount, row);
    if (value(dose.is_present, row) == 0 || (amount == 0 && !moves(dose.amount, row))) return;
    // An empty cell in a column of lengths, intervals or counts asks for a plain single dose.
    const auto or_else = [&](int argument, double plain) {
      return is_nan(value(argument, row)) && !moves(argument) ? plain : value(argument, row);
    };
    const double first = value(dose.at, row), over = or_else(dose.over, 0),
                 every = or_else(dose.every, 0), count = or_else(dose.count, 1);
    is_possible_ = first >= system_.start && over >= 0 && every >= 0 && is_finite(amount + count);
    const int order = dose.is_by_row ? 2 * row : -1;
    const double rate = amount / over, end = rows_.axis()[rows_.count() - 1];
    SUPERLIN_KEEP_LOOP
    for (int repeat = 0; is_possible_ && repeat + 0.5 < count; ++repeat) {
      const double k = repeat, time = first + k * every;
      if (time > end) break;
      is_possible_ = ++doses_ <= kMostDoses;
      if (over == 0) {
        add({time,
             order,
             dose.state,
             amount,
             0,
             false,
             row,
             {{dose.at, dose.every}, {1, k}},
             {{dose.amount}, {1}},
             0});
        continue;
      }
      for (int ends = 0; ends < 2; ++ends) {
        const double share = ends, sign = 1 - 2 * share;
        add({ends == 0 ? time : time + over,
             order,
             dose.rate_state,
             sign * rate,
             0,
             false,
             row,
             {{dose.at, dose.every, dose.over}, {1, k, share}},
             {{dose.amount, dose.over}, {sign / over, -sign * rate / over}},
             0});
      }
    }
  }

  // The input at time t is the curve at t + shift. It passes over a column's gaps.
  SUPERLIN_RULE void add_input(const InputSource& input) {
    const int count = input.knots > 0 ? input.knots : rows_.count();
    const double* table = system_.knots + input.first_knot;
    const auto place = [&](int k) { return input.knots > 0 ? table[k] : rows_.axis()[k]; };
    const auto height = [&](int k) {
      return input.knots > 0 ? table[count + k] : rows_.row(k)[input.column];
    };
    const auto known_from = [&](int k) {
      while (k < count && is_nan(height(k))) ++k;
      return k;
    };
    const double start = system_.start, shift = value(input.shift, 0);
    int k = known_from(0);
    // The knots before the start only decide the first one.
    Jump last{start, -2,   input.state, k < count ? height(k) + 0 * shift : not_a_number(),
              0,     true, 0,           {},
              {},    0};
    SUPERLIN_KEEP_LOOP
    for (int next = 0; k < count; k = next) {
      next = known_from(k + 1);
      const bool has_piece = next < count && place(next) > place(k);
      const double slope = has_piece ? (height(next) - height(k)) / (place(next) - place(k)) : 0,
                   time = place(k) - shift;
      if (time <= start) {
        last.amount = height(k) + slope * (start - time), last.slope = slope;
        last.of_amount = {{input.shift}, {slope}};
      } else if (slope != 0 || last.slope != 0 || last.amount != height(k)) {
        add(last);
        last = {time, -2, input.state, height(k), slope, true, 0, {{input.shift}, {-1}}, {}, 0};
      }
    }
    add(last);
  }

  const SystemView& system_;
  const FitRows& rows_;
  Jump* jumps_ = nullptr;
  int capacity_ = 0, count_ = 0, doses_ = 0;
  bool is_possible_ = true;
};

}  // namespace superlin::core
