// An objective that is a callback, with the penalties of its constraints.
#pragma once

#include <vector>

#include "engine/batch.hpp"

namespace superlin::detail {

class CalledObjective {
 public:
  explicit CalledObjective(const Batch& batch) : batch_(batch) {}

  /// Does what a program does to the frame that begins at `cells`.
  void evaluate(double* cells);

 private:
  void add_hessian(const std::function<void(std::span<const double>, std::span<double>)>& hessian,
                   double factor, double* cells);
  void add_penalty(std::size_t k, double* cells);

  const Batch& batch_;
  std::vector<double> slopes_, hessian_;
};

}  // namespace superlin::detail
