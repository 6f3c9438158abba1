// A model that is a callback, as a stage. Its graph is linear about the trial, and its columns of
// data are the callback's values and slopes there, so every loss and variant of a program serves it
// too.
#pragma once

#include <vector>

#include "engine/batch.hpp"

namespace superlin::detail {

class CalledModel {
 public:
  explicit CalledModel(const Batch& batch);

  void load(std::size_t fit) { fit_ = fit; }
  /// Each of `rows` begins with its point's number. This writes the value and the slopes after it.
  void fill(const double* parameters, double* rows, std::size_t count);

 private:
  [[nodiscard]] std::size_t number() const { return batch_.observations.number(fit_); }
  void difference(std::size_t k, const double* rows, std::size_t count);

  const Batch& batch_;
  const ModelCallback& callback_;
  std::size_t n_, width_, fit_ = 0;
  std::vector<double> point_, values_, nudged_, jacobian_;
};

}  // namespace superlin::detail
