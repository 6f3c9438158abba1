// A product in which zero wins takes five instructions, and seldom meets an infinity. A plain one
// gives the same sums, or else NaN, and the program is then run again as it was written.
#pragma once

#include "base/buffer.hpp"
#include "cpu/code/evaluator.hpp"

namespace superlin::detail {

/// One tile's evaluator, for a program that may be run twice on the same frame.
class PlainFirstEvaluator {
 public:
  PlainFirstEvaluator(Program program, const Kernels& kernels);
  void run(double* frame, const double* points, std::size_t rows);

 private:
  struct Code {
    Code(const Program& program, const Kernels& kernels)
        : evaluator(program, kernels, true), slots(evaluator.slots() * kernels.stride()) {}
    TileEvaluator evaluator;
    Buffer slots;
  };

  [[nodiscard]] bool has_nan_sum(const double* frame) const;

  Program program_;
  const Kernels& kernels_;
  std::unique_ptr<Code> plain_, as_written_;
  /// What the plain products have saved so far, in tenths of a run. They are dropped below 0.
  long savings_ = 100;
};

}  // namespace superlin::detail
