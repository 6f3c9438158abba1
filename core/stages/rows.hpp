// The rows that a model's stages work on: one fit's, in the order of its axis.
#pragma once

#include "core/batch/rows.hpp"

namespace superlin::core {

/// The columns of a quantity: that of its value, and of its slope by each parameter, or -1 where
/// that is zero.
struct DualColumns {
  const int* columns;

  [[nodiscard]] SUPERLIN_SMALL int value() const { return columns[0]; }
  /// Parameter -1 stands for the value.
  [[nodiscard]] SUPERLIN_SMALL int slope(int parameter) const { return columns[1 + parameter]; }
};

/// The DualColumns of several quantities, one after another.
struct DualList {
  const int* columns;
  int variables;

  SUPERLIN_SMALL DualColumns operator[](int k) const {
    return {columns + static_cast<long long>(k) * (variables + 1)};
  }
};

/// An array and its length.
template <class T>
struct Listed {
  const T* items;
  int count;

  SUPERLIN_SMALL const T& operator[](int k) const { return items[k]; }
  [[nodiscard]] SUPERLIN_SMALL const T* begin() const { return items; }
  [[nodiscard]] SUPERLIN_SMALL const T* end() const { return items + count; }
};

/// The columns that follow the user's: a row's number from 0; where the user's row of that number
/// has gone, or -1; and the user's row that this one came from.
enum RowColumn { kPositionColumn, kRankColumn, kOrderColumn, kRowColumns };
/// The first of the constants that follow the parameters in the stages' frame.
enum RowConstant { kOriginConstant, kStepConstant, kCountConstant, kRowConstants };
/// What the stages need of one of the user's columns.
enum ColumnNeed { kUnread, kMayHaveGaps, kFirstValue, kEveryValue };

/// What a dynamic system asks of a column of its records.
struct RowRule {
  enum Kind { given_with_dose, given_with_event, same_until_reset, same_in_fit } kind;
  int column;
  /// A row has a dose where both of these have a value that is not 0.
  int amount = 0, factor = 0;
};

struct RowDemands {
  /// The user's columns, and the ColumnNeed of each.
  int sources;
  const int* needs;
  /// -1 where the rows may stay in any order.
  int axis;
  bool needs_even_axis, needs_distinct_places;
  /// The axis may not begin before this.
  double start;
  /// The column EVID, or -1. A row with 3 or 4 is a reset, where the axis may begin again.
  int events;
  /// The column of `restart by`, or -1. The rows with one value of it are a run, and lie together.
  int runs;
  Listed<RowRule> rules;
  /// The column for the axis's step from the row before, or -1.
  int steps;
};

/// Why the stages cannot run on a fit's data.
struct RowFault {
  enum Kind { none, uneven, repeated, gap, early, partial_dose, varies, before_reset } kind = none;
  int column = 0;
  double place = 0;
  /// Among the fit's rows as the user has them, from 0.
  int row = 0;
};

SUPERLIN_SMALL bool is_reset_event(double event) { return event == 3 || event == 4; }

/// Shell's sort, which needs no memory. No two elements may be equal.
template <class Array, class IsEarlier>
SUPERLIN_RULE void sort_in_place(Array array, int count, IsEarlier is_earlier) {
  int sorted = 1;
  while (sorted < count && is_earlier(array[sorted - 1], array[sorted])) ++sorted;
  for (int gap = sorted < count ? count : 1; gap > 1;) {
    gap = gap / 3 + 1;
    SUPERLIN_KEEP_LOOP
    for (int k = gap; k < count; ++k) {
      const auto moved = array[k];
      int to = k;
      for (; to >= gap && is_earlier(moved, array[to - gap]); to -= gap)
        array[to] = array[to - gap];
      array[to] = moved;
    }
  }
}

/// Its numbers lie `stride` apart, between those of other fits.
class FitRows {
 public:
  FitRows() = default;
  SUPERLIN_SMALL FitRows(const RowDemands& demands, Strided<double> numbers, int width)
      : demands_(&demands), numbers_(numbers), width_(width) {}

  [[nodiscard]] SUPERLIN_SMALL int count() const { return count_; }
  [[nodiscard]] SUPERLIN_SMALL Strided<double> row(int number) const {
    return numbers_ + static_cast<long long>(number) * width_;
  }
  [[nodiscard]] SUPERLIN_SMALL Strided<double> column(int number) const {
    return {&numbers_[number], numbers_.stride * width_};
  }
  [[nodiscard]] SUPERLIN_SMALL Strided<double> axis() const { return column(demands_->axis); }
  /// Whether they are the user's rows, all of them and as they came.
  [[nodiscard]] SUPERLIN_SMALL bool is_in_order() const { return is_in_order_; }
  /// Where the user's row of that number has gone, or -1.
  [[nodiscard]] SUPERLIN_SMALL int rank(int number) const {
    return is_in_order_ ? number : static_cast<int>(own_column(kRankColumn)[number]);
  }

  /// The number of the user's row that has gone there.
  [[nodiscard]] SUPERLIN_SMALL int origin(int rank) const {
    return is_in_order_ ? rank : static_cast<int>(own_column(kOrderColumn)[rank]);
  }
  [[nodiscard]] SUPERLIN_SMALL bool is_reset(int rank) const {
    return demands_->events >= 0 && is_reset_event(row(rank)[demands_->events]);
  }

  [[nodiscard]] SUPERLIN_SMALL bool begins_run(int rank) const {
    const int runs = demands_->runs;
    return rank == 0 || (runs >= 0 && row(rank)[runs] != row(rank - 1)[runs]);
  }
  /// The rank after the run that this one is in.
  [[nodiscard]] SUPERLIN_RULE int end_of_run(int rank) const {
    if (demands_->runs < 0) return count_;
    do {
      ++rank;
    } while (rank < count_ && !begins_run(rank));
    return rank;
  }

  /// Takes `size` rows of each `source(column)`, but for those with no value of the axis. What the
  /// last fit had in common with this one stays.
  template <class Source>
  SUPERLIN_RULE RowFault load(Source source, int size, Strided<double> constants) {
    const int axis = demands_->axis, events = demands_->events, runs = demands_->runs;
    const auto given = [&](int column) {
      return column < 0 ? Column{nullptr, true} : source(column);
    };
    const bool keeps = size == sound_size_ && given(axis).is_common && given(events).is_common &&
                       given(runs).is_common;
    sound_size_ = -1;
    if (!keeps) arrange(given(axis), given(events), given(runs), size);
    RowFault fault;
    if (!keeps && axis >= 0 && count_ > 0) {
      copy(source(axis), axis);
      fault = check_axis(constants);
      if (demands_->steps >= 0) measure_steps();
    }
    SUPERLIN_KEEP_LOOP
    for (int c = 0; c < demands_->sources && fault.kind == RowFault::none; ++c) {
      if (c == axis || demands_->needs[c] == kUnread || (keeps && source(c).is_common)) continue;
      const int gap = copy(source(c), c), need = demands_->needs[c];
      if (gap < count_ && (need == kEveryValue || (need == kFirstValue && gap == 0)))
        fault = {RowFault::gap, c, this->axis()[gap]};
    }
    if (fault.kind == RowFault::none && events >= 0)
      fault = check_resets(source(axis), source(events), size);
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < demands_->rules.count && fault.kind == RowFault::none; ++k)
      fault = check_rule(demands_->rules[k], source, size);
    constants[kCountConstant] = count_;
    if (fault.kind == RowFault::none) sound_size_ = size;
    return fault;
  }

 private:
  [[nodiscard]] SUPERLIN_SMALL Strided<double> own_column(RowColumn which) const {
    return column(demands_->sources + which);
  }

  SUPERLIN_RULE void arrange(const Column& places, const Column& events, const Column& runs,
                             int size) {
    const bool has_runs = demands_->runs >= 0;
    is_in_order_ = !has_runs;
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < size; ++k) {
      own_column(kPositionColumn)[k] = k;
      if (demands_->axis >= 0 && !(places[k] >= places[k > 0 ? k - 1 : 0])) is_in_order_ = false;
    }
    count_ = is_in_order_ ? size : 0;
    if (is_in_order_) return;
    const Strided<double> order = own_column(kOrderColumn), ranks = own_column(kRankColumn);
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < size; ++k) {
      ranks[k] = -1;
      if (!is_nan(places[k])) order[count_++] = k;
    }
    const auto run_of = [&](double k) { return has_runs ? runs[static_cast<int>(k)] : 0; };
    sort_in_place(order, has_runs ? count_ : 0, [&](double a, double b) {
      return run_of(a) < run_of(b) || (run_of(a) == run_of(b) && a < b);
    });
    // While the rows are sorted, their ranks hold the number of runs and resets so far.
    SUPERLIN_KEEP_LOOP
    for (int at = 0, beginnings = 0; at < count_; ++at) {
      const int k = static_cast<int>(order[at]);
      if ((demands_->events >= 0 && is_reset_event(events[k])) ||
          (at > 0 && run_of(k) != run_of(order[at - 1])))
        ++beginnings;
      ranks[k] = beginnings;
    }
    sort_in_place(order, count_, [&](double a, double b) {
      const int i = static_cast<int>(a), j = static_cast<int>(b);
      if (ranks[i] != ranks[j]) return ranks[i] < ranks[j];
      return places[i] < places[j] || (places[i] == places[j] && i < j);
    });
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < count_; ++k) ranks[static_cast<int>(order[k])] = k;
  }

  /// Returns the first row with a gap, or the count.
  SUPERLIN_RULE int copy(const Column& values, int number) {
    const Strided<double> to = column(number), order = own_column(kOrderColumn);
    int gap = count_;
    SUPERLIN_KEEP_LOOP
    for (int k = count_; k-- > 0;) {
      if (is_nan(to[k] = values[is_in_order_ ? k : static_cast<int>(order[k])])) gap = k;
    }
    return gap;
  }

  SUPERLIN_RULE RowFault check_axis(Strided<double> constants) {
    // Files round their times, so an even axis may miss its grid by this share of a step.
    constexpr double kEvenShare = 0.01;
    const Strided<double> places = axis();
    const double origin = constants[kOriginConstant] = places[0];
    const double step = constants[kStepConstant] =
        count_ > 1 ? (places[count_ - 1] - origin) / (count_ - 1) : 1;
    if (origin < demands_->start) return {RowFault::early, demands_->axis, origin};
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < count_ && demands_->needs_even_axis; ++k) {
      const double even = origin + k * step;
      if (!(magnitude(places[k] - even) < kEvenShare * step))
        return {RowFault::uneven, demands_->axis, places[k]};
      places[k] = even;
    }
    SUPERLIN_KEEP_LOOP
    for (int k = 1; k < count_ && demands_->needs_distinct_places; ++k) {
      if (places[k] <= places[k - 1]) return {RowFault::repeated, demands_->axis, places[k]};
    }
    return {};
  }

  /// Steps that differ only by the axis's rounding are made equal, so that they can share the work
  /// that depends on them.
  SUPERLIN_RULE void measure_steps() {
    constexpr double kSameStep = 1e-12;
    const Strided<double> places = axis(), steps = column(demands_->steps);
    double last = steps[0] = 0;
    SUPERLIN_KEEP_LOOP
    for (int k = 1; k < count_; ++k) {
      const double step = places[k] - places[k - 1];
      steps[k] = last = magnitude(step - last) <= kSameStep * last ? last : step;
    }
  }

  [[nodiscard]] SUPERLIN_RULE RowFault check_resets(const Column& places, const Column& events,
                                                    int size) const {
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < size; ++k) {
      if (!is_reset_event(events[k])) continue;
      const int early = !is_finite(places[k]) ? k : begins_run(rank(k)) ? -1 : origin(rank(k) - 1);
      if (early >= k) return {RowFault::before_reset, demands_->axis, places[early], early};
    }
    return {};
  }

  /// It reads the user's rows, as those with no value of the axis may have doses too.
  template <class Source>
  [[nodiscard]] SUPERLIN_RULE RowFault check_rule(const RowRule& rule, Source source,
                                                  int size) const {
    const Column values = source(rule.column);
    const bool goes_by_runs = demands_->runs >= 0 && rule.kind >= RowRule::same_until_reset;
    double seen = not_a_number();
    SUPERLIN_KEEP_LOOP
    for (int at = 0; at < (goes_by_runs ? count_ : size); ++at) {
      const int k = goes_by_runs ? origin(at) : at;
      if (goes_by_runs && begins_run(at)) seen = not_a_number();
      if (rule.kind == RowRule::given_with_dose) {
        if (is_nan(values[k]) && magnitude(source(rule.amount)[k] * source(rule.factor)[k]) > 0)
          return {RowFault::partial_dose, rule.column, 0, k};
        continue;
      }
      if (rule.kind == RowRule::given_with_event) {
        const double event = source(demands_->events)[k];
        if (is_nan(values[k]) && (event == 1 || event == 4))
          return {RowFault::partial_dose, rule.column, 0, k};
        continue;
      }
      if (rule.kind == RowRule::same_until_reset && demands_->events >= 0 &&
          is_reset_event(source(demands_->events)[k]))
        seen = not_a_number();
      if (magnitude(values[k] - seen) > 0) return {RowFault::varies, rule.column, 0, k};
      if (!is_nan(values[k])) seen = values[k];
    }
    return {};
  }

  const RowDemands* demands_ = nullptr;
  Strided<double> numbers_{};
  int width_ = 0, count_ = 0;
  /// Of the last fit, or -1 where that had a fault.
  int sound_size_ = -1;
  bool is_in_order_ = true;
};

}  // namespace superlin::core
