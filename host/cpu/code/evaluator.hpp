// Evaluating a program on a tile, by the fastest means at hand.
#pragma once

#include <memory>

#include "cpu/code/native.hpp"
#include "cpu/code/steps.hpp"
#include "program/prepare.hpp"

namespace superlin::detail {

class TileEvaluator {
 public:
  TileEvaluator(const Program& program, const Kernels& kernels, bool allow_native);

  [[nodiscard]] int slots() const;
  [[nodiscard]] bool is_native() const { return native_ != nullptr; }
  void run(const Evaluation& evaluation) const;

 private:
  void add(const Evaluation& evaluation) const;

  const Kernels& kernels_;
  Program program_;
  std::unique_ptr<NativeCode> native_;
  /// Without native code.
  std::vector<InterpretedLoop> interpreted_;
  int interpreted_slots_ = 0;
  /// Of a program with linear forms.
  std::unique_ptr<TileEvaluator> outer_;
  std::unique_ptr<TileEvaluator> penalty_;
};

/// Kept with the program.
std::shared_ptr<const TileEvaluator> evaluator_for(const Prepared& prepared,
                                                   const Kernels& kernels);

}  // namespace superlin::detail
