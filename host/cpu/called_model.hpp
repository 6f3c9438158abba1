// A model that is a callback. Its graph is linear about the trial, and its columns of data are the
// callback's values and slopes there, so every loss and variant of a program serves it too.
#pragma once

#include <vector>

#include "batch/batch.hpp"

namespace superlin::detail {

class CalledModel {
 public:
  explicit CalledModel(const Batch& batch);

  /// Each of `rows` begins with its point's number. This writes the value and the slopes after it.
  void fill(std::size_t fit, std::span<const double> parameters, double* rows, std::size_t count);

 private:
  [[nodiscard]] std::size_t number(std::size_t fit) const {
    return batch_.observations.number(fit);
  }
  void difference(std::size_t fit, std::size_t k, const double* rows, std::size_t count);

  const Batch& batch_;
  const ModelCallback& callback_;
  std::size_t n_, width_;
  std::vector<double> point_, values_, nudged_, jacobian_;
};

}  // namespace superlin::detail
