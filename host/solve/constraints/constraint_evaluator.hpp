// Measuring a function and its constraints at the points of a sub-batch.
#pragma once

#include "program/readings.hpp"
#include "solve/sub_batch.hpp"

namespace superlin::detail {

struct Measurement {
  double value = 0, magnitude = 0;
  /// Of f. The curvatures are the Hessian's diagonal, or zeros where that is not known.
  std::vector<double> gradient, curvatures;
  /// Each constraint's left side less its right, and the derivatives that
  /// ConstraintEvaluator::slopes lists.
  std::vector<double> gaps, slopes;
  /// Each constraint's size, as in feasibility.hpp, and the part of it that is constant terms.
  std::vector<double> sizes, constant_sizes;
};

class ConstraintEvaluator {
 public:
  explicit ConstraintEvaluator(const Batch& batch);

  [[nodiscard]] std::span<const Readings::Slope> slopes() const { return readings_->slopes; }
  /// Its extra cells begin with the gaps, and then the slopes. A callback has none.
  [[nodiscard]] const std::shared_ptr<const Prepared>& program() const {
    return readings_->prepared;
  }
  /// Calls `visit(k, measurement)` for each problem, from several threads.
  void measure(const SubBatch& sub_batch, std::size_t threads,
               const std::function<void(std::size_t, const Measurement&)>& visit) const;

 private:
  void call(std::span<const double> x, Measurement& found) const;
  void add_slopes_to_sizes(const double* x, Measurement& found) const;

  const Batch& batch_;
  std::shared_ptr<const Readings> readings_;
};

}  // namespace superlin::detail
