// Turns the values that a long fit descends through into reports of its progress.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "engine/dispatch/entry.hpp"

namespace superlin::detail {

class Watcher {
 public:
  Watcher(const FitOptions& options, const Batch& batch)
      : report_(options.watch),
        tolerance_(batch.spec.tolerance),
        most_iterations_(std::min<double>(batch.budget, batch.spec.max_iterations)) {}

  /// `value` is half the cost. A second solve may pass through higher ones, which are not reported.
  void operator()(double value) {
    const auto iterations = static_cast<double>(++iteration_);
    if (!(value < lowest_)) return;
    const double fall = std::exchange(lowest_, value) - value;
    const double ratio = fall / std::exchange(fall_, fall);
    // The solve ends once a fall is within the tolerance.
    const double needed =
        std::log(tolerance_ * tolerance_ * std::abs(value) / fall) / std::log(ratio);
    const double left = std::fmin(ratio < 1 ? needed : HUGE_VAL, most_iterations_ - iterations);
    report_({iteration_, 2 * value, std::max(left, 1.0) * age_.seconds() / iterations});
  }

 private:
  std::function<void(const FitProgress&)> report_;
  double tolerance_, most_iterations_;
  std::size_t iteration_ = 0;
  double lowest_ = HUGE_VAL, fall_ = HUGE_VAL;
  Stopwatch age_;
};

}  // namespace superlin::detail
