// A fit's program for predictors that all fits share. On a grid, what depends on one predictor
// alone is worked out once for each of its distinct values, and a precision of 1 multiplies
// nothing. The arithmetic that is left is the same, and so are the bits.
#pragma once

#include "base/buffer.hpp"
#include "cpu/code/plain_products.hpp"
#include "engine/batch.hpp"

namespace superlin::detail {

/// For lanes whose fits have all their points.
class TabulatedRun {
 public:
  /// Null where it would save nothing.
  static std::unique_ptr<TabulatedRun> of(const Batch& batch, const Program& program,
                                          const Kernels& kernels);

  /// The program's frame has so many `table_cells` after its outputs.
  TabulatedRun(const Program& program, int table_cells, const Kernels& kernels);
  void run(double* frame, const double* points, std::size_t rows);

 private:
  PlainFirstEvaluator evaluator_;
  /// In numbers of a tile's memory: the frame's inputs, and those with its outputs.
  std::size_t inputs_, end_;
  bool has_tables_;
  Buffer frame_;
};

}  // namespace superlin::detail
