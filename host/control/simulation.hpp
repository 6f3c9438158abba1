// Simulating a control problem's system under given controls, across lanes.
#pragma once

#include "control/shooting.hpp"
#include "engine/batch.hpp"

namespace superlin::detail {

/// Each history is a row of the shooting's variables, of which the controls and the parameters are
/// read.
class Simulator {
 public:
  /// `constants` are by row.
  Simulator(const ControlModel& model, const Shooting& shooting, Rows constants);

  struct Run {
    std::size_t row;
    double* history;
    double cost = 0, duration = 0;
    /// After a refinement: how far a state has left its history, as a share of its largest size.
    double drift = 0;
  };
  /// Every node gets the initial states.
  void hold(std::span<Run> runs, std::size_t threads) const { go(runs, 0, true, threads); }
  /// Every node gets the states that the problem's own steps lead to.
  void follow(std::span<Run> runs, std::size_t threads) const { go(runs, 1, true, threads); }
  /// Finds the costs, with each step divided into so many. With 0, it finds only the durations.
  void refine(std::span<Run> runs, std::size_t parts, std::size_t threads) const {
    go(runs, parts, false, threads);
  }

 private:
  void go(std::span<Run> runs, std::size_t parts, bool writes_states, std::size_t threads) const;
  class Lanes;

  const ControlModel& model_;
  const Shooting& shooting_;
  /// The evaluators take their constants from a batch.
  Function function_;
  Batch batch_;
  std::shared_ptr<const Prepared> step_, ends_;
};

}  // namespace superlin::detail
