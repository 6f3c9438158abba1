// Measuring a function and its constraints at the points of a wave.
#pragma once

#include "passes/wave.hpp"
#include "program/readings.hpp"

namespace superlin::detail {

struct Measurement {
  double value = 0, magnitude = 0;
  /// Of f. The curvatures are the Hessian's diagonal, or zeros where that is not known.
  std::vector<double> gradient, curvatures;
  /// Each constraint's left side less its right, and the derivatives that Meter::slopes lists.
  std::vector<double> gaps, slopes;
};

class Meter {
 public:
  explicit Meter(const Batch& batch);

  [[nodiscard]] std::span<const Readings::Slope> slopes() const { return readings_->slopes; }
  /// Calls `visit(k, measurement)` for each problem, from several threads.
  void measure(const Wave& wave, std::size_t threads,
               const std::function<void(std::size_t, const Measurement&)>& visit) const;

 private:
  void call(std::span<const double> x, Measurement& found) const;

  const Batch& batch_;
  std::shared_ptr<const Readings> readings_;
};

}  // namespace superlin::detail
