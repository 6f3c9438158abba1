// One fit whose cost is called, as a batch that the usual iteration and inference can take.
#pragma once

#include "solve/sub_batch.hpp"

namespace superlin::detail {

class CalledFit {
 public:
  /// `function` has the cost, its variables and its constraints. `loss` says whether the cost is
  /// half a sum of squares, or a likelihood's that is raised by kDensityCeiling for each point.
  CalledFit(std::shared_ptr<Function> function, Loss loss, std::vector<double> lower,
            std::vector<double> upper);
  CalledFit(const CalledFit&) = delete;
  CalledFit& operator=(const CalledFit&) = delete;

  std::vector<double> lower, upper;
  Batch batch;

 private:
  std::shared_ptr<Function> function_;
  std::vector<char> is_logarithmic_;
  /// The program needs one point, which adds nothing.
  double zero_ = 0;
};

/// Adds a constraint of `model` to `function`, where its variable i is `place_of(i)`.
void adopt_constraint(const Function& model, const Constraint& constraint, Function& function,
                      const std::function<std::size_t(std::size_t)>& place_of);

}  // namespace superlin::detail
