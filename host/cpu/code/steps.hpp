// From a loop's instructions to the interpreter's steps.
#pragma once

#include "cpu/kernels.hpp"

namespace superlin::detail {

class InterpretedLoop {
 public:
  /// The program must outlive it.
  InterpretedLoop(const Program& program, const Loop& loop);

  [[nodiscard]] LoopView view() const;
  [[nodiscard]] int slots() const { return slots_; }

 private:
  const Loop& loop_;
  int columns_, slots_;
  bool has_strips_;
  std::vector<Step> prologue_, body_, late_sums_;
};

}  // namespace superlin::detail
