// The switches whose times are found on the way. The right side keeps their modes through a step,
// so that it is smooth, and a step in which one would turn is shortened to end there.
#pragma once

#include "core/ode/system.hpp"

namespace superlin::core {

/// The cubic on [0, 1] with these values and slopes at its ends.
class HermiteCubic {
 public:
  SUPERLIN_SMALL HermiteCubic(double first, double first_slope, double last, double last_slope)
      : c0_(first),
        c1_(first_slope),
        c2_(3 * (last - first) - 2 * first_slope - last_slope),
        c3_(2 * (first - last) + first_slope + last_slope) {}

  SUPERLIN_SMALL double operator()(double s) const { return c0_ + s * (c1_ + s * (c2_ + s * c3_)); }

  /// Its local minimum within the interval, or else 1.
  [[nodiscard]] SUPERLIN_SMALL double dip() const {
    const double radical = root(c2_ * c2_ - 3 * c3_ * c1_);
    const double s = c2_ > 0 ? -c1_ / (c2_ + radical) : (radical - c2_) / (3 * c3_);
    return s > 0 && s < 1 ? s : 1;
  }

  /// Where it falls below `level`, which it is above at 0 and below at `end`.
  [[nodiscard]] SUPERLIN_RULE double crossing(double level, double end) const {
    constexpr int kHalvings = 48;
    double begin = 0;
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < kHalvings; ++k) {
      const double middle = (begin + end) / 2;
      ((*this)(middle) < level ? end : begin) = middle;
    }
    return end;
  }

 private:
  double c0_, c1_, c2_, c3_;
};

/// A switch, and the bound that its level passes: 1 for the upper, and -1 for the lower.
struct Crossing {
  int number = -1, side = 0;
  /// From now. At 0 it has passed already.
  double delay = 0;
};

class Switches {
 public:
  SUPERLIN_SMALL explicit Switches(const SystemCells& cells)
      : cells_(cells), all_(cells.system.switches) {}

  /// The next settle() gives each the mode of its level, which counts as no turn.
  SUPERLIN_RULE void forget() const {
    for (const SwitchSource& own : all_) cell(own, kLowerBound) = not_a_number();
  }

  [[nodiscard]] SUPERLIN_SMALL bool are_forgotten() const {
    return is_nan(cell(all_[0], kLowerBound));
  }

  /// After a step that may have crossed a bound. Where it only may have, the result names no
  /// switch, and its delay is that of a shorter step.
  [[nodiscard]] SUPERLIN_RULE Crossing first_crossing() const {
    const double length = cells_.written(kTriedLength);
    Crossing first{-1, 0, length};
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < 2 * all_.count; ++k) {
      const SwitchSource& own = all_[k / 2];
      const int side = 2 * (k % 2) - 1;
      const double before = margin(own, side, kLevelBefore), after = margin(own, side, kLevel),
                   slope = -side * length * read(own, kRateBefore),
                   rounding = read(own, kLevelRounding);
      if (!is_finite(after)) continue;
      const HermiteCubic cubic(before, slope, after, -side * length * read(own, kRate));
      const double dip = cubic.dip(), end = cubic(dip) < -rounding ? dip : 1;
      if (end == 1 && after >= -rounding) {
        if (dip * length < first.delay && cubic(dip) < lesser(before, after) / 2)
          first = {-1, 0, dip * length};
        continue;
      }
      // It aims a little past the bound, where the new mode's branch is sure to have a value.
      const bool has_passed = !(before > 0 || (slope >= 0 && before >= -rounding / 2));
      const double delay = has_passed ? 0 : length * cubic.crossing(-rounding / 2, end);
      if (delay < first.delay || first.number < 0) first = {k / 2, side, delay};
    }
    if (first.number < 0) first.delay = lesser(first.delay, length / 2);
    return first;
  }

  /// After a step that aimed at it: Newton's estimate of the delay that is left, or infinity.
  [[nodiscard]] SUPERLIN_RULE double delay_of(const Crossing& crossing) const {
    const SwitchSource& own = all_[crossing.number];
    const double left = margin(own, crossing.side, kLevel),
                 speed = crossing.side * read(own, kRate);
    if (!(speed > 0)) return Tuning<double>::infinity;
    return left <= 0 ? 0 : (left + read(own, kLevelRounding) / 2) / speed;
  }

  /// After a step: a part of a trigger that has just come to its bound, where `>=` is true already
  /// and `>` is false.
  [[nodiscard]] SUPERLIN_RULE Crossing reached() const {
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < all_.count; ++k) {
      const SwitchSource& own = all_[k];
      const int side = own.kind == SwitchSource::at_least ? 1 : -1;
      if (own.is_trigger && own.kind <= SwitchSource::at_least && side * read(own, kRate) > 0 &&
          margin(own, side, kLevel) <= read(own, kLevelRounding))
        return {k, side};
    }
    return {};
  }

  /// After a probe: a switch that would turn within that time.
  [[nodiscard]] SUPERLIN_RULE Crossing crossing_within(double time) const {
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < all_.count; ++k) {
      const Crossing crossing{k, read(all_[k], kRate) > 0 ? 1 : -1};
      if (delay_of(crossing) <= time) return crossing;
    }
    return {};
  }

  /// After a probe at a crossing. The level stays on its bound as the parameters move, which gives
  /// the slopes of the event's time. The target takes them, and the result says whether the states
  /// must follow, by a step of length 0.
  [[nodiscard]] SUPERLIN_RULE bool aim_slopes(const Crossing& crossing) const {
    const SystemView& system = cells_.system;
    int number = 0;
    while (number < all_.count && !(all_[number].is_abrupt && due_side(number, crossing) != 0))
      ++number;
    if (number == all_.count) return false;
    bool differ = false;
    for (const int i : system.timing) {
      const int column = system.levels[number].slope(i);
      const double move = column < 0 ? 0 : -cells_.written(column) / read(all_[number], kRate);
      const bool moves = is_finite(move) && move != 0;
      cells_[system.target.slope(i)] =
          cells_[system.states[system.time_state].slope(i)] + (moves ? move : 0);
      differ = differ || moves;
    }
    return differ;
  }

  /// After a probe at a crossing. All that reach their bounds at this instant turn together.
  SUPERLIN_RULE void turn(const Crossing& crossing) const {
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < all_.count; ++k) {
      if (const int side = due_side(k, crossing); side != 0) pass(all_[k], side);
    }
  }

  /// After a probe that follows a jump or a turn. Returns whether a mode changed, which needs
  /// another probe.
  [[nodiscard]] SUPERLIN_RULE bool settle(bool follows_jump) const {
    bool has_changed = false;
    for (const SwitchSource& own : all_) {
      const double level = read(own, kLevel), rate = read(own, kRate), mode = this->mode(own);
      const bool is_new = is_nan(cell(own, kLowerBound));
      const double least = lesser(margin(own, -1, kLevel), margin(own, 1, kLevel));
      const int side = rate > 0 ? 1 : -1;
      // A level that stands still may do so right on its bound, as a column's plateau does.
      if (is_new || least < -read(own, kLevelRounding) - read(own, kLevelError) ||
          (rate == 0 && (least == 0 || follows_jump))) {
        place(own, level, !is_new);
        if (is_new) cell(own, kHasTriggered) = this->mode(own) > 0 ? kBeganTrue : kNotTriggered;
      } else if (own.is_trigger && rate != 0 && margin(own, side, kLevel) <= 0) {
        // A ball that has bounced is above the floor again, however little it will rise.
        pass(own, side);
      }
      has_changed = has_changed || this->mode(own) != mode || (is_new && own.knots > 0);
      // A later switch may read this one's mode.
      if (has_changed && own.is_nested) break;
    }
    return has_changed;
  }

  [[nodiscard]] SUPERLIN_SMALL double has_triggered(int number) const {
    return cell(all_[number], kHasTriggered);
  }
  SUPERLIN_RULE void clear_triggers() const {
    for (const SwitchSource& own : all_) cell(own, kHasTriggered) = kNotTriggered;
  }

 private:
  [[nodiscard]] SUPERLIN_SMALL double& cell(const SwitchSource& own, SwitchColumn column) const {
    return cells_[own.first_column + column];
  }
  [[nodiscard]] SUPERLIN_SMALL double read(const SwitchSource& own, SwitchColumn column) const {
    return cells_.written(own.first_column + column);
  }
  [[nodiscard]] SUPERLIN_SMALL double mode(const SwitchSource& own) const {
    return cells_.state(own.state);
  }
  /// How far the level is within that bound.
  [[nodiscard]] SUPERLIN_SMALL double margin(const SwitchSource& own, int side,
                                             SwitchColumn level) const {
    return side * (cell(own, side > 0 ? kUpperBound : kLowerBound) - read(own, level));
  }

  /// The side by which it leaves its mode at this instant, or 0.
  [[nodiscard]] SUPERLIN_RULE int due_side(int number, const Crossing& crossing) const {
    if (number == crossing.number) return crossing.side;
    const SwitchSource& own = all_[number];
    const int side = read(own, kRate) > 0 ? 1 : -1;
    return read(own, kRate) != 0 && margin(own, side, kLevel) <= 0 ? side : 0;
  }

  /// Into the neighbouring mode, whose near bound leaves room for the level as it is.
  SUPERLIN_RULE void pass(const SwitchSource& own, int side) const {
    const double level = read(own, kLevel);
    enter(own, mode(own) + side, true);
    double& near = cell(own, side > 0 ? kLowerBound : kUpperBound);
    const double roomy = level - side * read(own, kLevelRounding);
    if (is_finite(roomy))
      near = own.is_trigger ? level : side > 0 ? lesser(near, roomy) : greater(near, roomy);
  }

  /// Into the mode that the formula gives for this level.
  SUPERLIN_RULE void place(const SwitchSource& own, double level, bool may_trigger) const {
    if (own.kind == SwitchSource::above || own.kind == SwitchSource::at_least)
      return enter(own, (own.kind == SwitchSource::above ? level > 0 : level >= 0) ? 1 : 0,
                   may_trigger);
    if (own.kind != SwitchSource::piece) {
      if (!is_finite(level)) level = 0;
      return enter(own,
                   own.kind == SwitchSource::floor     ? SUPERLIN_MATH(floor)(level)
                   : own.kind == SwitchSource::ceiling ? SUPERLIN_MATH(ceil)(level)
                                                       : SUPERLIN_MATH(rint)(level),
                   false);
    }
    int low = 0, high = own.knots;
    while (low < high) {
      const int middle = (low + high) / 2;
      level < cells_.system.knots[own.first_knot + middle] ? high = middle : low = middle + 1;
    }
    enter(own, low, false);
  }

  SUPERLIN_RULE void enter(const SwitchSource& own, double mode, bool may_trigger) const {
    constexpr double kInfinity = Tuning<double>::infinity;
    double &lower = cell(own, kLowerBound), &upper = cell(own, kUpperBound);
    if (may_trigger && mode > this->mode(own)) cell(own, kHasTriggered) = kTurnedTrue;
    cells_.state(own.state) = mode;
    if (own.kind == SwitchSource::above || own.kind == SwitchSource::at_least) {
      lower = mode > 0 ? 0 : -kInfinity, upper = mode > 0 ? kInfinity : 0;
    } else if (own.kind != SwitchSource::piece) {
      lower = mode - (own.kind == SwitchSource::floor     ? 0
                      : own.kind == SwitchSource::ceiling ? 1
                                                          : 0.5);
      upper = lower + 1;
    } else {
      const double* places = cells_.system.knots + own.first_knot;
      const int piece = static_cast<int>(mode);
      lower = piece > 0 ? places[piece - 1] : -kInfinity;
      upper = piece < own.knots ? places[piece] : kInfinity;
      for (int k = 0; k < kPieceNumbers; ++k)
        cells_.state(own.state + 1 + k) = places[own.knots + piece * kPieceNumbers + k];
    }
  }

  SystemCells cells_;
  Listed<SwitchSource> all_;
};

}  // namespace superlin::core
