// The two kinds of steady state: rest, and the cycle that a repeated dose settles into.
#pragma once

#include "core/ode/system.hpp"

namespace superlin::core {

enum class Search { goes_on, found, failed };

/// What the two searches share: a copy of the user's states, and the size of each.
class SavedStates {
 protected:
  SUPERLIN_SMALL explicit SavedStates(const SystemCells& cells)
      : cells(cells), system(cells.system), count(cells.system.time_state) {}

  SUPERLIN_RULE void save() const {
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < count; ++k) cells.copy(system.saved[k], system.states[k]);
  }
  /// Of a state's value or slope, since it was saved.
  [[nodiscard]] SUPERLIN_SMALL double change(int state, int slope) const {
    const int column = system.states[state].slope(slope);
    return column < 0 ? 0 : cells[column] - cells[system.saved[state].slope(slope)];
  }
  [[nodiscard]] SUPERLIN_RULE double least_size() const {
    double largest = 0;
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < count; ++k) largest = greater(cells[system.first_peak + k], largest);
    return kShareOfAll * largest + kLeastSize;
  }
  /// As the integrator's error has it.
  [[nodiscard]] SUPERLIN_SMALL double size(int state, double least) const {
    return magnitude(cells.state(state)) + kShareOfPeak * cells[system.first_peak + state] + least;
  }

  SystemCells cells;
  const SystemView& system;
  int count;
};

/// The system runs through windows of time, each ten times as long as the last, until nothing
/// changes. Near rest the stiff method's long steps are Newton's steps. They keep every conserved
/// total, and their derivatives converge to the implicit ones.
class RestSearch : SavedStates {
 public:
  SUPERLIN_SMALL explicit RestSearch(const SystemCells& cells) : SavedStates(cells) {}

  SUPERLIN_RULE void begin(double now, double span) {
    window_ = span > 0 ? span : 1, end_ = now + window_;
    windows_ = quiet_windows_ = 0;
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < system.arguments.variables; ++i) cells[system.first_scratch + i] = 0;
    save();
  }
  [[nodiscard]] SUPERLIN_SMALL double end_of_window() const { return end_; }

  /// At the end of a window.
  SUPERLIN_RULE Search go_on() {
    // Rounding makes a conserved total drift with the time, so the windows cannot go on for ever.
    constexpr double kQuietChange = 1e-6, kGrowth = 10;
    // States that have not moved yet may only be slow, and get more windows.
    constexpr int kQuietWindows = 2, kWindowsUnmoved = 5, kWindowsForSlopes = 8, kMostWindows = 30;
    const double least = least_size();
    bool is_quiet = true;
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < count && is_quiet; ++k)
      is_quiet = magnitude(change(k, -1)) <= kQuietChange * size(k, least);
    quiet_windows_ = is_quiet ? quiet_windows_ + 1 : 0;
    const bool has_quiet_slopes = are_slopes_quiet();
    const int needed = quiet_windows_ == ++windows_ ? kWindowsUnmoved : kQuietWindows;
    if (quiet_windows_ >= (has_quiet_slopes ? needed : kWindowsForSlopes)) return Search::found;
    window_ *= kGrowth, end_ += window_;
    save();
    return windows_ < kMostWindows ? Search::goes_on : Search::failed;
  }

 private:
  /// Each parameter's are compared with the largest that they have been, as they may all die away.
  [[nodiscard]] SUPERLIN_RULE bool are_slopes_quiet() const {
    constexpr double kQuietChange = 1e-5;
    bool are_quiet = true;
    SUPERLIN_KEEP_LOOP
    for (int i = 0; i < system.arguments.variables; ++i) {
      double &peak = cells[system.first_scratch + i], largest = 0;
      SUPERLIN_KEEP_LOOP
      for (int k = 0; k < count; ++k) {
        if (system.states[k].slope(i) < 0) continue;
        largest = greater(magnitude(change(k, i)), largest);
        peak = greater(magnitude(cells[system.states[k].slope(i)]), greater(largest, peak));
      }
      are_quiet = are_quiet && largest <= kQuietChange * peak;
    }
    return are_quiet;
  }

  double window_ = 0, end_ = 0;
  int windows_ = 0, quiet_windows_ = 0;
};

/// Newton's method for the states that one interval leads back to. The interval's Jacobian M is
/// integrated along with the slopes by the parameters, and the same factors of I - M correct those.
class CycleSearch : SavedStates {
 public:
  SUPERLIN_SMALL explicit CycleSearch(const SystemCells& cells)
      : SavedStates(cells), parameters_(cells.system.arguments.variables) {}

  SUPERLIN_SMALL void begin() { cycles_ = 0; }

  /// Sets each state's slope by itself, and clears those by the others.
  SUPERLIN_RULE void seed(double own) const {
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < count; ++k) {
      SUPERLIN_KEEP_LOOP
      for (int j = 0; j < count; ++j) {
        const int column = system.states[k].slope(parameters_ + j);
        if (column >= 0) cells[column] = j == k ? own : 0;
      }
    }
  }

  /// At the beginning of an interval.
  SUPERLIN_RULE void mark() const {
    seed(1);
    save();
  }

  /// After one more interval, whether that led back to the states. They become those before it.
  [[nodiscard]] SUPERLIN_RULE bool has_returned() const {
    constexpr double kLeastAllowed = 1e-6, kTolerancesAllowed = 100;
    const double least = least_size(),
                 allowed = greater(kTolerancesAllowed * cells[kStepTolerance], kLeastAllowed);
    bool returned = true;
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < count; ++k) {
      returned = returned && magnitude(change(k, -1)) <= allowed * size(k, least);
      cells.copy(system.states[k], system.saved[k]);
    }
    return returned;
  }

  /// At the end of an interval. The states become the next estimate.
  SUPERLIN_RULE Search go_on() {
    constexpr int kMostCycles = 200;
    // Rounding, which kShift magnifies, leaves this much.
    constexpr double kLeastChange = 1e-8, kLeastShareKept = 0.1;
    const Search unfinished = ++cycles_ < kMostCycles ? Search::goes_on : Search::failed;
    // An unstable cycle, such as an empty culture, is left by plain repeats.
    if (!factorise() && !is_unchanged()) return unfinished;
    const double least = least_size(), enough = greater(10 * cells[kStepTolerance], kLeastChange);
    bool is_found = true;
    SUPERLIN_KEEP_LOOP
    for (int i = -1; i < parameters_; ++i) {
      SUPERLIN_KEEP_LOOP
      for (int k = 0; k < count; ++k) work(k) = change(k, i);
      solve();
      SUPERLIN_KEEP_LOOP
      for (int k = 0; k < count; ++k) {
        const int column = system.states[k].slope(i);
        if (column < 0) continue;
        const double before = cells[system.saved[k].slope(i)], after = cells[column];
        if (i < 0) is_found = is_found && magnitude(work(k)) <= enough * size(k, least);
        cells[column] = before + work(k);
        // Past 0 a rate law may have a pole.
        if (i < 0 && before >= 0 && after > 0 && cells[column] < 0)
          cells[column] = kLeastShareKept * after;
      }
    }
    // The slopes, too, need a second correction to be rid of kShift.
    return is_found && cycles_ > 1 ? Search::found : unfinished;
  }

 private:
  /// A conserved total makes I - M singular. With this added, a correction leaves the total alone.
  static constexpr double kShift = 1e-6;

  /// The column after the matrix is the right side, and the one after that has the pivots.
  [[nodiscard]] SUPERLIN_SMALL double& entry(int row, int column) const {
    return cells[system.first_scratch + row * (count + 2) + column];
  }
  [[nodiscard]] SUPERLIN_SMALL double& work(int row) const { return entry(row, count); }
  [[nodiscard]] SUPERLIN_SMALL double& pivot(int row) const { return entry(row, count + 1); }
  SUPERLIN_SMALL static void exchange(double& a, double& b) {
    const double kept = a;
    a = b, b = kept;
  }
  [[nodiscard]] SUPERLIN_RULE bool is_unchanged() const {
    int k = 0;
    while (k < count && change(k, -1) == 0) ++k;
    return k == count;
  }

  /// Returns whether the determinant is above 0, as that of a stable cycle is.
  [[nodiscard]] SUPERLIN_RULE bool factorise() const {
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < count * count; ++k) {
      const int row = k / count, j = k % count, column = system.states[row].slope(parameters_ + j);
      entry(row, j) = (row == j ? 1 + kShift : 0) - (column < 0 ? 0 : cells[column]);
    }
    bool is_positive = true;
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < count; ++k) {
      int best = k;
      SUPERLIN_KEEP_LOOP
      for (int row = k + 1; row < count; ++row)
        best = magnitude(entry(row, k)) > magnitude(entry(best, k)) ? row : best;
      pivot(k) = best;
      SUPERLIN_KEEP_LOOP
      for (int j = 0; j < count; ++j) exchange(entry(k, j), entry(best, j));
      if ((best != k) != (entry(k, k) < 0)) is_positive = !is_positive;
      SUPERLIN_KEEP_LOOP
      for (int row = k + 1; row < count; ++row) {
        entry(row, k) /= entry(k, k);
        SUPERLIN_KEEP_LOOP
        for (int j = k + 1; j < count; ++j) entry(row, j) -= entry(row, k) * entry(k, j);
      }
    }
    return is_positive;
  }

  SUPERLIN_RULE void solve() const {
    SUPERLIN_KEEP_LOOP
    for (int k = 0; k < count; ++k) {
      exchange(work(k), work(static_cast<int>(pivot(k))));
      SUPERLIN_KEEP_LOOP
      for (int j = 0; j < k; ++j) work(k) -= entry(k, j) * work(j);
    }
    SUPERLIN_KEEP_LOOP
    for (int k = count; k-- > 0;) {
      SUPERLIN_KEEP_LOOP
      for (int j = k + 1; j < count; ++j) work(k) -= entry(k, j) * work(j);
      work(k) /= entry(k, k);
    }
  }

  int parameters_, cycles_ = 0;
};

}  // namespace superlin::core
