// Evaluating one fit with many points, which are spread over the lanes and the threads. The sums
// are taken in an order that depends on neither the threads nor the other fits.
#pragma once

#include <optional>

#include "base/buffer.hpp"
#include "cpu/code/evaluator.hpp"
#include "engine/batch.hpp"

namespace superlin::detail {

bool is_long_fit(const Batch& batch, std::size_t fit);
/// The most points of any other fit, and so the room that a lane needs.
std::size_t rows_in_a_lane(const Batch& batch);

class LongFit {
 public:
  /// It reads the batch's columns in place, unless a point is missing.
  LongFit(const Batch& batch, std::shared_ptr<const Prepared> prepared, std::size_t fit,
          std::size_t threads = 1);

  /// The usable points, and the program's columns at them.
  [[nodiscard]] std::size_t size() const { return size_; }
  [[nodiscard]] double at(std::size_t point, std::size_t column) const {
    return columns_[column] == nullptr ? common_precision_ : columns_[column][point];
  }
  /// `cells` is one problem's frame.
  void run(core::Strided<double> cells) const;
  /// The first extra cell, for each point alone.
  void read_each_point(core::Strided<double> cells, std::vector<double>& values) const;

 private:
  struct Worker;
  void drop_missing_points();
  void add_sums(const double* from, std::size_t stride, double* to) const;

  std::shared_ptr<const Prepared> prepared_;
  /// The program without what it adds once for the whole fit.
  std::shared_ptr<const Prepared> for_points_;
  const Kernels& kernels_;
  std::shared_ptr<const TileEvaluator> evaluator_;
  std::size_t threads_, size_;
  std::vector<const double*> columns_;
  double common_precision_;
  std::vector<std::vector<double>> copies_;
};

}  // namespace superlin::detail
