// All that happens to one fit's ODE, in order of time.
#pragma once

#include "cpu/stages/rows.hpp"
#include "program/stages/ode_plan.hpp"

namespace superlin::detail {

inline constexpr std::size_t kMostDoses = 100'000;

struct Event {
  enum Kind : std::uint8_t { row, jump, knot };
  double time = 0;
  /// Among events at one time. A row's doses come before its point.
  long order = -1;
  Kind kind = row;
  /// A row's number, or the state.
  std::size_t target = 0;
  /// A jump adds `amount`. A knot sets its state to `amount`, and the next state to `slope`.
  double amount = 0, slope = 0;
  /// Where the slopes by each parameter begin in Schedule::slopes. At 0 they are all zero.
  std::size_t time_slopes = 0, amount_slopes = 0;
};

class Schedule {
 public:
  /// False where a dose is not finite or comes before the start, or there are too many.
  bool build(const StageStep& step, StageRows& rows, std::size_t lane);

  std::vector<Event> events;
  std::vector<double> slopes;

 private:
  [[nodiscard]] double value(std::size_t argument, std::size_t row) const;
  /// Appends the slopes of a sum of multiples of arguments.
  std::size_t add_slopes(std::size_t row,
                         std::initializer_list<std::pair<std::size_t, double>> terms);
  bool add_doses(const OdePlan::Dose& dose, std::size_t row);
  void add_input(const OdePlan::Input& input);

  const StageStep* step_ = nullptr;
  StageRows* rows_ = nullptr;
  std::size_t lane_ = 0, doses_ = 0;
  std::vector<std::pair<double, double>> knots_;
};

}  // namespace superlin::detail
