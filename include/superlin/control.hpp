// Optimal control: choosing a system's controls on each of N intervals, so as to minimise a cost.
#pragma once

#include "superlin/solve.hpp"

namespace superlin {
namespace detail {
struct ControlModel;
struct ControlAccess;
}  // namespace detail

/// What a system's functions are traced with: the time, the states, the controls, the free
/// parameters and the constants. In a map, the time is the number of the step.
struct ControlPoint {
  Expr t;
  Symbols x, u, p, c;
};

struct ControlSystem {
  template <class Value>
  using Of = std::function<Value(const ControlPoint&)>;

  std::size_t controls = 1, parameters = 0, constants = 0;
  /// A control is constant on each interval, which takes `steps` of the classical Runge-Kutta rule.
  std::size_t intervals = 0, steps = 1;
  /// Of `p` and `c`. Without it the system is a map.
  Of<Expr> duration{};
  /// The states at time 0, of `p` and `c`.
  Of<Symbols> initial{};
  /// The states' derivatives or, in a map, their next values.
  Of<Symbols> dynamics{};
  /// The cost is the integral of the first, or in a map its sum, plus the second at the end.
  Of<Expr> running_cost{}, end_cost{};
  /// One with a control holds at the nodes 0..N-1, and one with states alone at 1..N.
  Of<Conditions> path_constraints{};
  Of<Conditions> end_constraints{};
};

/// Immutable, cheap to copy and safe to share between threads. It keeps the derivatives that its
/// first use prepares, so reuse it.
class SUPERLIN_API ControlProblem {
 public:
  /// Names listed in `constants` take a row's values. Other free names are free parameters.
  explicit ControlProblem(std::string_view formula, const std::vector<std::string>& constants = {});
  explicit ControlProblem(const ControlSystem& system);
  /// Whether the formula has a `control` statement.
  static bool is_stated_by(std::string_view formula);

  /// The controls and then the free parameters: the order of starts, boxes and bounds.
  [[nodiscard]] const std::vector<std::string>& variables() const;
  [[nodiscard]] const std::vector<std::string>& states() const;
  [[nodiscard]] std::size_t controls() const;
  [[nodiscard]] std::size_t intervals() const;

 private:
  friend struct detail::ControlAccess;
  std::shared_ptr<const detail::ControlModel> model_;
};

/// Whole histories to begin from, laid out as Solutions::x and Solutions::states: one row for all
/// problems, or a row each. Without states, they are simulated. A row with a NaN is not used.
struct WarmStart {
  Numbers x{}, states{};
};

/// The answers, one interval later: the last control is kept for the new last interval.
SUPERLIN_API WarmStart shifted(const ControlProblem& problem, const Solutions& last);

/// A start and a bound apply to every interval, and samples are whole histories. With no start, a
/// control begins at 0 and a parameter at 1, within their bounds. In the result,
///
/// - a row of `x` is the controls, interval by interval, and then the free parameters;
/// - a row of `states` is the states, node by node;
/// - `duration` is the length of the horizon, or a map's count;
/// - a path constraint has a multiplier for each of its N nodes;
/// - `integration_error` is the relative change in the cost when those controls are simulated
///   accurately.
SUPERLIN_API Solutions solve(const ControlProblem& problem, const Numbers& constants,
                             const Starts& starts = {}, const SolveOptions& options = {},
                             const WarmStart& warm_start = {});

}  // namespace superlin
