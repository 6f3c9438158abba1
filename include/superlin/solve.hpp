// A family of problems: one objective and its constraints, solved for each of many rows of
// constants.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "superlin/minimize.hpp"

namespace superlin {

struct SolveOptions {
  /// Hard limits, for all rows or for each.
  Limits bounds{};
  /// Also find the derivatives of each answer by its constants.
  bool sensitivities = false;
  Solver solver{};
  /// Where the constants are on a GPU, leave `x`, `dx` and `dvalue` there.
  bool results_on_device = false;
  /// Under constraints and in control: L of the recursion g_l = (R + H)^-1 (g + R g_(l-1)), by
  /// which each damped step comes nearer to Newton's.
  std::size_t depth = 0;
};

/// Each array has the rows in order. A row that was not reached is `cancelled`, and all NaN.
struct Solutions {
  std::vector<Status> status;
  std::vector<double> value;
  std::vector<double> x;
  /// As in Solution.
  std::vector<double> multipliers, violation;
  /// Of the start that gave the answer.
  std::vector<std::uint32_t> iterations;
  /// How many of the row's starts converged to its value.
  std::vector<std::uint32_t> hits;
  /// The sensitivities: of the value, by constant; and of x, by variable and then by constant. They
  /// are NaN where a row has not converged, its answer is not unique, or the constraints or kinks
  /// that it is on change with a constant.
  std::vector<double> dvalue, dx;
  /// Of a control problem: see control.hpp.
  std::vector<double> states, duration, integration_error;

  std::map<Status, std::size_t> statuses;
  /// Over all starts.
  Work work;
  Device device = Device::cpu;
  /// As in Result.
  std::string device_error;
  double device_share = 0, seconds = 0;

  /// Under SolveOptions::results_on_device, in place of the arrays of the same names.
  struct OnDevice {
    int device = -1;
    std::shared_ptr<double> x, dvalue, dx;
  } on_device;
};

/// `constants` has a row for each problem. `starts.points` is one start for all rows, or one for
/// each, and `starts.count` adds so many samples to each row, which keeps its best. A row that
/// fails gets a status, and does not throw or harm the others.
SUPERLIN_API Solutions solve(const Objective& objective, const Numbers& constants,
                             const Starts& starts, const SolveOptions& options = {});

}  // namespace superlin
