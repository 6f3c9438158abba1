// Evaluating a program on a tile, by the fastest means at hand.
#pragma once

#include <memory>
#include <vector>

#include "cpu/native.hpp"

namespace superlin::detail {

class Evaluator {
 public:
  Evaluator(const Program& program, const Kernels& kernels, bool allow_native);

  [[nodiscard]] int slots() const { return program_.slots; }
  [[nodiscard]] bool is_native() const { return native_ != nullptr; }
  void run(const Evaluation& evaluation) const;

 private:
  const Kernels& kernels_;
  Program program_;
  std::unique_ptr<NativeCode> native_;
};

/// The lane kernels that this CPU can run, best first.
std::vector<const Kernels*> supported_kernels();
/// The best of them, unless SUPERLIN_ISA names another.
const Kernels& lane_kernels();

}  // namespace superlin::detail
